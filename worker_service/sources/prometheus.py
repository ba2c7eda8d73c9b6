"""Finds one series on a page of Prometheus metrics."""

import math
import re
import time
from contextlib import suppress
from functools import lru_cache
from typing import TYPE_CHECKING

from truemean.errors import InputError
from worker_service.sources import NoReading, Sample
from worker_service.sources.formats import Format
from worker_service.sources.labels import CLOCKS_DIFFER_SECONDS, unix_time

if TYPE_CHECKING:
    from prometheus_client import samples


class Metric(Format):
    """The one series that a selector like `node_hwmon_temp_celsius{sensor="temp1"}` picks."""

    spans_lines = True

    def __init__(self, selector: str) -> None:
        self._selector = selector
        self._stamp: float | None = None
        try:
            if not re.fullmatch(r"[a-zA-Z_:][\w:]*(\{.*\})?", selector):
                raise ValueError(selector)
            (self._wanted,) = _samples(f"{selector} 0")
        except ValueError:
            raise InputError(
                f'--metric takes NAME or NAME{{label="value"}}, not {selector!r}.'
            ) from None
        self._lines = re.compile(rf"^{self._wanted.name}[{{ \t].*", re.MULTILINE)

    def __call__(self, text: str) -> float | None:
        try:
            named = _samples("\n".join(self._lines.findall(text)))
        except ValueError as error:
            raise NoReading(f"the metrics are malformed: {error}") from None
        found = [each for each in named if each.labels.items() >= self._wanted.labels.items()]
        if not found:
            raise NoReading(f"there is no series {self._selector}")
        if len(found) > 1:
            raise NoReading(f"{len(found)} series match {self._selector}; add a label")
        if not math.isfinite(value := found[0].value):
            raise NoReading(f"{self._selector} is {value}")
        stamp = float(found[0].timestamp or 0)
        before, self._stamp = self._stamp, stamp
        with suppress(NoReading):
            # The parser takes it for milliseconds, but OpenMetrics writes seconds.
            taken = unix_time(f"{1000 * stamp:.3f}")
            if taken <= time.time() + CLOCKS_DIFFER_SECONDS:
                return Sample(value, taken)
        # A clock that is ahead or was never set cannot date a sample, but still shows a new one.
        return None if stamp and stamp == before else float(value)


@lru_cache(maxsize=8)  # many sensors may read the series of one name
def _samples(text: str) -> "list[samples.Sample]":
    from prometheus_client.parser import text_string_to_metric_families

    try:
        return [each for family in text_string_to_metric_families(text) for each in family.samples]
    except IndexError:
        raise ValueError("a line is cut short") from None
