"""The worker: the `Sensor` client, and the sources of readings that feed it."""

from worker_service.channel import Tls
from worker_service.errors import Refused, SensorError, Undelivered
from worker_service.outbox import Counts
from worker_service.sensor import Sensor
from worker_service.trunk import Trunk

__all__ = ["Counts", "Refused", "Sensor", "SensorError", "Tls", "Trunk", "Undelivered"]
