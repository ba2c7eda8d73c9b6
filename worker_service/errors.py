"""What can go wrong between a worker and its server."""


class SensorError(Exception):
    """A `Sensor` cannot do what was asked. The message names the cause."""


class Refused(SensorError):
    """The server will never take this sensor's measurements: a wrong token or name, say."""


class Undelivered(SensorError):
    """The wait ended with measurements still unacknowledged."""
