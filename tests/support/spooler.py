"""A spooling worker that confirms each hand-over, so that a test knows exactly what it holds.

Usage: SERVER SENSOR SPOOL, and the token in TRUEMEAN_TOKEN. Each line of input is a batch, and
is answered with the number of measurements that are still unacknowledged.
"""

import os
import sys

from worker_service import Sensor

if __name__ == "__main__":
    server, name, spool = sys.argv[1:]
    with Sensor(server, name, token=os.environ["TRUEMEAN_TOKEN"], spool=spool) as sensor:
        for line in sys.stdin:
            sensor.send_many([float(word) for word in line.split()])
            print(sensor.counts.pending, flush=True)
