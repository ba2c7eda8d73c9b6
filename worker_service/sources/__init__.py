"""Where readings come from. `source.py` has the interface, which the other modules implement."""

from worker_service.sources.source import (
    For,
    NoReading,
    NotOurs,
    Readings,
    Sample,
    Source,
    SourceError,
    cause,
    retried,
)

__all__ = [
    "For",
    "NoReading",
    "NotOurs",
    "Readings",
    "Sample",
    "Source",
    "SourceError",
    "cause",
    "retried",
]
