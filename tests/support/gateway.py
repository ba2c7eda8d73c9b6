"""Puts a gateway through a broker's restart, a server's outage and a `kill -9`, under traffic."""

import signal
from collections import Counter

import tomli_w
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from tests.support.server import wait_for
from tests.support.worker import WorkerProcess

ROUNDS = 20  # each sensor's message k holds 4**k, so even a sum shows which were counted
_PADDING = 20  # and is so many bytes plus k long, so the broker's log shows which were taken


def write_config(folder, sensors, **common):
    path = folder / "gateway.toml"
    path.write_text(tomli_w.dumps({**common, "sensors": sensors}))
    return path


def publish(broker, names, rounds):
    client = Client(CallbackAPIVersion.VERSION2)
    client.connect("127.0.0.1", broker.port)
    client.loop_start()
    for k in rounds:
        for name in names:
            receipt = client.publish(f"site/{name}", str(4**k).ljust(_PADDING + k), qos=1)
    receipt.wait_for_publish(60)
    client.disconnect()
    client.loop_stop()


def ordeal(folder, broker, server, address, token, names, sums, watch=lambda worker: None):
    """Returns how many messages were taken, lost and doubled.

    `server` can stop and start, and `sums()` gives the sum of each sensor's values there.
    `watch` is shown each process before it ends.
    """
    sensors = {name: {"mqtt": f"{broker.url}/site/{name}"} for name in names}
    flags = ["--config", write_config(folder, sensors, server=address, spool="spool")]

    def taken():
        return {(topic[5:], size - _PADDING) for topic, size in broker.acknowledged()}

    def counted():
        totals = sums().items()
        return Counter({(n, k): round(s) >> 2 * k & 3 for n, s in totals for k in range(ROUNDS)})

    with WorkerProcess(*flags, env={"TRUEMEAN_TOKEN": token}) as worker:
        wait_for(lambda: broker.subscribers() == 1)
        publish(broker, names, range(5))
        wait_for(taken)
        broker.stop()
        broker.start()
        wait_for(lambda: broker.subscribers() == 2)
        publish(broker, names, range(5, 8))
        server.stop()
        publish(broker, names, range(8, 10))
        wait_for(lambda: (names[-1], 9) in taken())
        watch(worker)
        publish(broker, names, range(10, 16))
        worker.stop(signal.SIGKILL)
    server.start()
    with WorkerProcess(*flags, env={"TRUEMEAN_TOKEN": token}) as worker:
        wait_for(lambda: broker.subscribers() == 3)
        publish(broker, names, range(16, ROUNDS))
        wait_for(lambda: (+counted()).keys() >= {(name, ROUNDS - 1) for name in names})
        watch(worker)
        assert worker.stop() == 0
    times, acknowledged = counted(), taken()
    lost = sum(not times[each] for each in acknowledged)
    return len(acknowledged), lost, sum(count > 1 for count in times.values())
