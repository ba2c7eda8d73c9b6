"""Reads sensors' measurements out of the JSON that Telegraf's HTTP output posts."""

import hashlib
import math
import time
from collections import defaultdict
from collections.abc import Sequence
from itertools import islice
from typing import Any, NamedTuple

from pydantic import BaseModel, ConfigDict, Field

from server_service.refusal import Cause, Refusal, excerpt
from truemean.errors import did_you_mean, listing

# In seconds this is the year 5138, and in milliseconds 1973: a larger timestamp has a finer unit.
_LATEST_SECONDS = 1e11
_CLOCK_IS_SET = 1.6e9  # a machine with no battery starts in 1970 or 2000
SERIES_SECONDS = 300  # how long a sensor's series must be quiet before another may take its place
# Telegraf's probes tag each metric with how it went, which does not make it another series.
_OUTCOME_TAGS = {
    "dns_query": ("rcode", "result"),
    "http_response": ("result", "status_code"),
    "net_response": ("result",),
}


class Metric(BaseModel):
    """One point of one series."""

    model_config = ConfigDict(strict=True)

    name: str
    tags: dict[str, Any] = {}
    fields: dict[str, Any]
    timestamp: float = Field(allow_inf_nan=False, description="Unix time, in s, ms, µs or ns.")


class Output(BaseModel):
    """Telegraf's batch format, which is its default."""

    model_config = ConfigDict(strict=True)

    metrics: list[Metric] = Field(fail_fast=True)


class Submission(NamedTuple):
    """The arguments of `Ledger.submit`."""

    values: list[float]
    ages: list[float]
    run: str


class Heard:
    """The series that each sensor was last given, since two may arrive in separate batches."""

    def __init__(self) -> None:
        self._latest: dict[str, tuple[int, str, float]] = {}

    def check(self, sensor: str, metric: Metric, now: float) -> None:
        """Refuse a metric of another series than the sensor's present one."""
        title = _title(metric)
        before, shown, when = self._latest.get(sensor, (0, "", -math.inf))
        if before != hash(title) and now - when < SERIES_SECONDS:
            raise _mixed(shown, excerpt(title))
        self._latest[sensor] = hash(title), excerpt(title), now


def by_tag(metrics: Sequence[Metric], tag: str) -> dict[str | None, list[Metric]]:
    """The metrics for each value of a tag; under None, those without it."""
    groups: defaultdict[str | None, list[Metric]] = defaultdict(list)
    for metric in metrics:
        groups[str(metric.tags[tag]) if tag in metric.tags else None].append(metric)
    return groups


def series(
    metrics: Sequence[Metric], field: str, *, mix: bool = False, dated: bool = True
) -> Submission:
    """The values of a field, or of the only numeric one. Metrics without it are left out.

    Args:
        mix: Whether several series may count as one.
        dated: Whether Telegraf's clock is to be believed.
    """
    field = field or only_field(metrics)
    chosen = [metric for metric in metrics if field in metric.fields]
    if not chosen:
        return Submission([], [], "")
    name, tags = chosen[0].name, _naming_tags(chosen[0])
    for metric in () if mix else chosen:
        if metric.name != name or _naming_tags(metric) != tags:
            raise _mixed(excerpt(_title(chosen[0])), excerpt(_title(metric)))
    values = [_number(metric.fields[field]) for metric in chosen]
    # A retry starts at the same metric, though it may have grown. So that metric names the run.
    first = repr((field, chosen[0].timestamp, values[0]))
    return Submission(values, _ages(chosen, dated), hashlib.sha256(first.encode()).hexdigest())


def only_field(metrics: Sequence[Metric]) -> str:
    """The name of the one field that is a number, or "" if none is."""
    numeric = {
        name for metric in metrics for name, value in metric.fields.items() if _is_number(value)
    }
    if len(numeric) > 1:
        names = listing([repr(excerpt(name)) for name in sorted(numeric)])
        raise Refusal(Cause.MALFORMED, f"The fields {names} are numbers. Choose with ?field=NAME.")
    return numeric.pop() if numeric else ""


def mistake(metrics: Sequence[Metric], field: str) -> str | None:
    """What is wrong, if the field is in none of these metrics, or in one is not a number."""
    given = [metric.fields[field] for metric in metrics if field in metric.fields]
    if metrics and not given:
        if not field:
            return "No field is a number."
        names = map(excerpt, islice(metrics[0].fields, 100))
        return f"No metric has the field {excerpt(field)!r}.{did_you_mean(excerpt(field), names)}"
    for value in given:
        if not _is_number(value):
            return f"The field {excerpt(field)!r} is {excerpt(repr(value))}, not a number."
    return None


def _ages(metrics: Sequence[Metric], dated: bool) -> list[float]:
    """By the timestamps. From a clock that is ahead or was never set, the newest counts as now."""
    newest = max(metric.timestamp for metric in metrics)
    unit = next((unit for unit in (1, 1e-3, 1e-6) if newest * unit < _LATEST_SECONDS), 1e-9)
    believed = dated and newest * unit > _CLOCK_IS_SET
    least = max(time.time() - newest * unit, 0) if believed else 0
    return [least + (newest - metric.timestamp) * unit for metric in metrics]


def _mixed(first: str, second: str) -> Refusal:
    return Refusal(
        Cause.MALFORMED,
        f"Two series have the field: {first!r} and {second!r}. Keep one, with namepass or tagpass"
        " on Telegraf's output, or give ?mix=true if they measure the same thing.",
    )


def _naming_tags(metric: Metric) -> dict[str, Any]:
    if not (outcomes := _OUTCOME_TAGS.get(metric.name)):
        return metric.tags
    return {key: value for key, value in metric.tags.items() if key not in outcomes}


def _title(metric: Metric) -> str:
    tags = (f"{key}={value}" for key, value in _naming_tags(metric).items())
    return ",".join([metric.name, *sorted(tags)])


def _is_number(value: object) -> bool:
    return type(value) in (int, float)


def _number(value: Any) -> float:
    """NaN, which is then rejected and counted, for whatever is not a number."""
    try:
        return float(value) if _is_number(value) else math.nan
    except OverflowError:
        return math.inf
