"""Reads one sensor's measurements out of the JSON that Telegraf's HTTP output posts."""

import hashlib
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from pydantic import BaseModel, ConfigDict, Field

from server_service.refusal import Cause, Refusal, excerpt
from truemean.errors import listing

# In seconds this is the year 5138, and in milliseconds 1973: a larger timestamp has a finer unit.
_LATEST_SECONDS = 1e11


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


class Series(NamedTuple):
    """The arguments of `Ledger.submit`."""

    values: list[float]
    ages: list[float]
    run: str


def series(metrics: Sequence[Metric], field: str) -> Series:
    """The values of a field, or of the only numeric one. Metrics without it are left out."""
    field = field or _only_field(metrics)
    chosen = [metric for metric in metrics if field in metric.fields]
    if not chosen:
        return Series([], [], "")
    _refuse_mixed(chosen)
    values = [_number(metric.fields[field]) for metric in chosen]
    # Counted back from the newest, so that it does not matter whether Telegraf's clock is right.
    newest = max(metric.timestamp for metric in chosen)
    unit = next((unit for unit in (1, 1e-3, 1e-6) if newest * unit < _LATEST_SECONDS), 1e-9)
    ages = [(newest - metric.timestamp) * unit for metric in chosen]
    # A retry starts at the same metric, though it may have grown. So that metric names the run.
    first = repr((field, chosen[0].timestamp, values[0]))
    return Series(values, ages, hashlib.sha256(first.encode()).hexdigest())


def _only_field(metrics: Sequence[Metric]) -> str:
    numeric = {
        name for metric in metrics for name, value in metric.fields.items() if _is_number(value)
    }
    if len(numeric) > 1:
        names = listing([repr(excerpt(name)) for name in sorted(numeric)])
        raise Refusal(Cause.MALFORMED, f"The fields {names} are numbers. Choose with ?field=NAME.")
    return numeric.pop() if numeric else ""


def _refuse_mixed(metrics: Sequence[Metric]) -> None:
    """Two series at one instant are two things measured, such as two disks."""
    at: dict[float, Metric] = {}
    for metric in metrics:
        other = at.setdefault(metric.timestamp, metric)
        if (other.name, other.tags) != (metric.name, metric.tags):
            raise Refusal(
                Cause.MALFORMED,
                f"Two series have the field: {_title(other)} and {_title(metric)}."
                " Keep one, with namepass or tagpass on Telegraf's output.",
            )


def _title(metric: Metric) -> str:
    tags = (f"{key}={value}" for key, value in metric.tags.items())
    return repr(excerpt(",".join([metric.name, *tags])))


def _is_number(value: object) -> bool:
    return type(value) in (int, float)


def _number(value: Any) -> float:
    """NaN, which is then rejected and counted, for whatever is not a number."""
    try:
        return float(value) if _is_number(value) else math.nan
    except OverflowError:
        return math.inf
