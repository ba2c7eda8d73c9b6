"""Send measurements from Python. `Sensor` batches, reconnects and resends by itself.

TRUEMEAN_TOKEN=... python python_client.py 127.0.0.1:50051 p3
"""

import os
import sys

from worker_service import Sensor

server, name = sys.argv[1:]

# Leaving the block waits for the acknowledgements.
with Sensor(server, name, token=os.environ["TRUEMEAN_TOKEN"]) as sensor:
    sensor.send(21.4)
    sensor.send_many([21.6, 21.5])

print(sensor.counts)
