"""Lengths of time as people write them."""

import math
import re

from truemean.errors import InputError

_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_PART = re.compile(r"(\d+\.?\d*|\.\d+)\s*(ms|min|s|m|h|d)\s*")


def seconds(duration: str | float, name: str = "duration") -> float:
    """The positive length of "90s", "10m" or "1h30m". A bare number is in seconds."""
    try:
        length = float(duration)
    except ValueError:
        text = str(duration).strip()
        parts = [] if _PART.sub("", text) else _PART.findall(text)
        length = sum(float(number) * _SECONDS[unit] for number, unit in parts)
    if not 0 < length < math.inf:
        raise InputError(f'{name} must be a positive time like "30s" or "10m", not {duration!r}.')
    return length
