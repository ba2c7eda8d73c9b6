"""The worker: the `Sensor` client, and the sources of readings that feed it."""
