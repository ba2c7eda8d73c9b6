"""An estimate and its sensors as tables for people, built from their JSON forms.

Every cell is a `Text`, so that no name is ever read as markup.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from rich import box
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from truemean.errors import listing
from truemean.files.times import moment

Json: TypeAlias = Mapping[str, Any]

_NOTHING = "–"
_STATUS_STYLES = {"ok": "green", "waiting": "dim", "degraded": "yellow", "inconsistent": "red"}
# In the order of the table: what needs a look comes first.
_STATE_STYLES = {"suspect": "bold red", "silent": "yellow", "waiting": "dim", "ok": "green"}


def estimate_table(estimate: Json, most: int | None = None) -> RenderableType:
    """The status in a sentence, then the unknowns: at most `most` of them, if given."""
    if "since" in estimate and not estimate["measurements"]:
        return _summary(estimate)
    parts = [_summary(estimate), Text(), _values_table("unknown", estimate["unknowns"], most)]
    if estimate.get("expanded"):
        parts += [Text(), _values_table("expanded", estimate["expanded"], most)]
    return Group(*parts)


def sensors_table(sensors: Sequence[Json], most: int | None = None) -> RenderableType:
    """A row per sensor, suspects first, and below them the reasons. At most `most`, if given."""
    order = list(_STATE_STYLES)
    ranked = sorted(
        sensors, key=lambda sensor: (order.index(sensor["state"]), not sensor.get("flag"))
    )
    shown, hidden = ranked[:most], ranked[len(ranked[:most]) :]
    rows = [_sensor_cells(sensor) for sensor in shown]
    parts: list[RenderableType] = [_table(rows, left=2 + any(row["flag"] for row in rows))]
    if hidden:
        states = Counter(sensor["state"] for sensor in hidden)
        counts = ", ".join(f"{count:,} {state}" for state, count in states.items())
        parts.append(Text(f"... and {len(hidden):,} more: {counts}", "dim"))
    return Group(*parts, *_reasons(shown))


def incidents_table(incidents: Sequence[Json], most: int | None = None) -> RenderableType:
    """A row per incident, in order. Of more than `most`, the open ones and then the latest."""
    ranked = sorted(incidents, key=lambda each: (each["until"] is not None, -each["since"]))
    rows = [
        {
            "sensor": Text(each["sensor"]),
            "incident": Text(each["kind"], "bold red" if each["until"] is None else "yellow"),
            "since (UTC)": Text(when(each["since"])),
            "named after": Text(duration(each["named"] - each["since"])),
            "lasted": Text(
                "ongoing" if each["until"] is None else duration(each["until"] - each["since"])
            ),
            "size": _number(
                each["size"], abs(each["size"] or 0) / 10, "+" if each["kind"] != "noisy" else "-"
            ),
            "unit": _words(None if each["size"] is None else each.get("unit")),
        }
        for each in sorted(ranked[:most], key=lambda each: each["since"])
    ]
    hidden = len(incidents) - len(rows)
    more = [Text(f"... and {hidden:,} more", "dim")] if hidden else []
    return Group(_table(rows, left=3), *more)


def when(time: float) -> str:
    """A Unix time, in UTC."""
    return moment(time).replace("T", " ").removesuffix("+00:00")


def rounded(value: float | None, margin: float | None, sign: str = "-") -> str:
    """The value to the second digit of its margin of error; with no margin, to seven digits."""
    if value is None:
        return _NOTHING
    if not margin or not math.isfinite(margin):
        return f"{value:{sign}z.7g}"
    last = math.floor(math.log10(margin)) - 1
    first = math.floor(math.log10(abs(value))) if value else last
    last = max(last, first - 11)
    if last >= -9 and first < 12:
        return f"{value:{sign}z.{max(-last, 0)}f}"
    return f"{value:{sign}z.{max(first - last, 0)}e}"


def _summary(estimate: Json) -> Text:
    status, count = estimate["status"], estimate["measurements"]
    subject = f"The {estimate['estimator']} estimate"
    if "since" in estimate:
        since, until = estimate["since"], estimate["until"]
        subject = "The estimate for now"
        if since is not None:
            subject = f"The estimate for the {duration(until - since)} up to {when(until)} UTC"
    text = Text.assemble(
        f"{subject} from {count:,} measurement{'s' * (count != 1)} is ",
        (status, f"bold {_STATUS_STYLES[status]}"),
        ".",
    )
    if estimate["reason"]:
        text.append(f" {estimate['reason']}")
    if hosts := estimate.get("suspect_hosts"):
        text.append(f" Suspect host{'s' * (len(hosts) > 1)}: {listing(hosts)}.", "bold red")
    if suspects := estimate["suspects"]:
        text.append(f" Suspect{'s' * (len(suspects) > 1)}: {listing(suspects)}.", "bold red")
    if doubtful := estimate.get("doubtful"):
        text.append(f" Doubtful: {listing(doubtful)}.", "yellow")
    if estimate.get("moving"):
        text.append(" The quantity has changed in that time, and this is its average.", "yellow")
    return text


def _values_table(heading: str, values: Sequence[Json], most: int | None) -> RenderableType:
    rows = []
    for value in values[:most]:
        low, high = value["low"], value["high"]
        error = value.get("error")
        margin = error if low is None or high is None else (high - low) / 2
        protected = {True: Text("yes"), False: Text("no", "yellow"), None: None}
        rows.append(
            {
                heading: Text(value["name"]),
                "value": Text(rounded(value["value"], margin), "bold"),
                "95% low": _number(low, margin),
                "95% high": _number(high, margin),
                "error": _number(error, error),
                "unit": _words(value.get("unit")),
                "protected": protected[value["protected"]],
            }
        )
    hidden = len(values) - len(rows)
    more = [Text(f"... and {hidden:,} more", "dim")] if hidden else []
    return Group(_table(rows, left=1), *more)


def _sensor_cells(sensor: Json) -> dict[str, Text | None]:
    allowed, age, rate = sensor["allowed"], sensor["age"], sensor["rate"]
    # With no margin, a residual gets the digits of its mean, which hides the noise of rounding.
    fineness = allowed or 1e-5 * abs(sensor["mean"] or 0)
    return {
        "sensor": Text(sensor["name"]),
        "state": Text(sensor["state"], _STATE_STYLES[sensor["state"]]),
        "flag": Text(sensor["flag"], "yellow") if sensor.get("flag") else None,
        "count": Text(f"{sensor['count']:,}"),
        "refused": Text(f"{sensor['refused']:,}", "yellow") if sensor["refused"] else None,
        "mean": _number(sensor["mean"], allowed),
        "residual": _number(sensor["residual"], fineness, "+"),
        "allowed": None if allowed is None else Text(f"±{rounded(allowed, allowed)}"),
        "unit": _words(sensor.get("unit")),
        "rate": Text(_rate(rate)) if rate else None,
        "age": None if age is None else Text(duration(age)),
    }


def _reasons(sensors: Sequence[Json]) -> list[Text]:
    """A line for each reason, naming the sensors that share it."""
    names: dict[str, list[str]] = {}
    for sensor in sensors:
        if sensor["reason"]:
            names.setdefault(sensor["reason"], []).append(sensor["name"])
    lines = [Text.assemble((listing(who), "bold"), f": {why}") for why, who in names.items()]
    return [Text(), *lines] if lines else []


def _table(rows: Sequence[Mapping[str, Text | None]], left: int) -> Table:
    """Leaves out the columns that are empty. The first `left` hold words, and the rest numbers."""
    headings = [key for key in (rows[0] if rows else ()) if any(row[key] for row in rows)]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for k, heading in enumerate(headings):
        # A narrow terminal folds the names; it must never cut a number short.
        table.add_column(
            heading, justify="left" if k < left else "right", overflow="fold", no_wrap=False
        )
    for row in rows:
        table.add_row(*(row[heading] or Text(_NOTHING, "dim") for heading in headings))
    return table


def _words(text: str | None) -> Text | None:
    return Text(text) if text else None


def _number(value: float | None, margin: float | None, sign: str = "-") -> Text | None:
    return None if value is None else Text(rounded(value, margin, sign))


def duration(seconds: float) -> str:
    """A length of time, roughly."""
    for unit, length in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{seconds:.{int(seconds < 10)}f} s"


def _rate(per_second: float) -> str:
    units = (("s", 1), ("min", 60), ("h", 3600))
    unit, length = next(((u, n) for u, n in units if per_second * n >= 0.95), ("d", 86400))
    count = per_second * length
    return f"{count:,.{int(count < 10)}f}/{unit}"
