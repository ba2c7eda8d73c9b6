"""A track as a figure: each unknown with its interval, and the incidents below."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from truemean.arrays import Mask
from truemean.tracking.incidents import Incident
from truemean.tracking.result import Track

MOST_UNKNOWNS = 6
MOST_SENSORS = 12

_BLUE = "#0b5cad"
_KINDS = {"offset": "#d55e00", "stuck": "#7b3294", "noisy": "#e6a700", "silent": "#777777"}
_TROUBLE = {"degraded": "#fbe9b7", "inconsistent": "#f6c4c0", "waiting": "#e6e6e6"}
_CALENDAR = (1e8, 1e11)  # Unix times outside this are seconds from a start


def figure(track: Track, units: Mapping[str, str] | None = None) -> Figure:
    """The first few unknowns, and the sensors with the most time in incidents."""
    shown, sensors = min(len(track.names), MOST_UNKNOWNS), _troubled(track)
    heights = [max(3.2 / shown, 1.3)] * shown + [0.5 + 0.3 * max(len(sensors), 1)]
    drawing = Figure(figsize=(10, sum(heights) + 1.1), layout="constrained")
    *panels, timeline = drawing.subplots(shown + 1, 1, sharex=True, height_ratios=heights)
    dated = _CALENDAR[0] < track.since[0] and track.until[-1] < _CALENDAR[1]
    unit = 86_400 if dated else 1  # matplotlib counts days from 1970

    for column, axes in enumerate(panels):
        _unknown(axes, track, column, unit)
        name = track.names[column]
        label = f"{name} ({units[name]})" if units and name in units else name
        axes.set_ylabel(label, parse_math=False)
    _incidents(timeline, track, sensors, unit)
    timeline.set_xlim(track.since[0] / unit, track.until[-1] / unit)
    timeline.set_xlabel("UTC" if dated else "seconds")
    if dated:
        locator: Any = dates.AutoDateLocator(tz="UTC")  # type: ignore[no-untyped-call]
        timeline.xaxis.set_major_locator(locator)
        timeline.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz="UTC"))  # type: ignore[no-untyped-call]

    which = f" (the first {shown} of {len(track.names):,})" if shown < len(track.names) else ""
    panels[0].set_title(f"Mean over each {_spelt(track.window)}{which}", loc="left")
    seen = {each.kind for each in track.incidents} | set(track.status)
    keys = [Patch(color=c, label=name) for name, c in (_KINDS | _TROUBLE).items() if name in seen]
    interval = Patch(color=_BLUE, alpha=0.2, linewidth=0, label="95% interval")
    drawing.legend(handles=[interval, *keys], loc="outside lower center", ncols=8, frameon=False)
    return drawing


def _spelt(seconds: float) -> str:
    units = (("d", 86_400), ("h", 3600), ("min", 60))
    unit, length = next(((u, n) for u, n in units if not seconds % n), ("s", 1))
    return f"{seconds / length:g} {unit}"


def _unknown(axes: Axes, track: Track, column: int, unit: float) -> None:
    middles, value = (track.since + track.until) / 2 / unit, track.value[:, column]
    low, high = track.low[:, column], track.high[:, column]
    axes.fill_between(middles, low, high, color=_BLUE, alpha=0.2, linewidth=0)
    # A window between two that have no value would not show as a line.
    axes.plot(middles, value, color=_BLUE, linewidth=1.3, marker=".", markersize=1.5)
    for status, colour in _TROUBLE.items():
        spans = _runs(track, np.array(track.status) == status, unit)
        axes.broken_barh(
            spans, (0, 1), color=colour, zorder=0, transform=axes.get_xaxis_transform()
        )
    if np.isfinite(value).any():
        # The first windows' intervals can be vast, while the noise is being learned.
        widths = (high - low)[np.isfinite(low)]
        room = max(np.median(widths) if len(widths) else 0, np.ptp(value[np.isfinite(value)]) / 10)
        if room > 0:
            axes.set_ylim(np.nanmin(value) - room, np.nanmax(value) + room)
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.spines[["top", "right"]].set_visible(False)


def _incidents(axes: Axes, track: Track, sensors: list[str], unit: float) -> None:
    bars: dict[str, dict[str, list[tuple[float, float]]]] = {name: {} for name in sensors}
    for each in track.incidents:
        if each.sensor in bars:
            bar = each.since / unit, _length(track, each) / unit
            bars[each.sensor].setdefault(each.kind, []).append(bar)
    for place, kinds in enumerate(bars.values()):
        height = 0.7 / len(kinds)  # each kind has a lane of its own, as they can overlap
        for lane, (kind, spans) in enumerate(kinds.items()):
            axes.broken_barh(spans, (place - 0.35 + lane * height, height), color=_KINDS[kind])
    axes.set_yticks(range(len(sensors)), sensors, parse_math=False)
    axes.set_ylim(max(len(sensors), 1) - 0.5, -0.5)
    total = len({each.sensor for each in track.incidents})
    more = (
        f" (of {len(sensors)} of the {total} sensors that have any)" if total > len(sensors) else ""
    )
    axes.set_title(f"Incidents{more}" if sensors else "No incidents", loc="left")
    axes.spines[["top", "right"]].set_visible(False)


def _troubled(track: Track) -> list[str]:
    lengths: Counter[str] = Counter()
    for each in track.incidents:
        lengths[each.sensor] += round(_length(track, each) / track.window)
    return sorted(name for name, _ in lengths.most_common(MOST_SENSORS))


def _length(track: Track, incident: Incident) -> float:
    end = float(track.until[-1]) if incident.until is None else incident.until
    return max(end - incident.since, track.window)


def _runs(track: Track, chosen: Mask, unit: float) -> list[tuple[float, float]]:
    """The start and length of each unbroken run of chosen windows."""
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)
    return [(track.since[a] / unit, (b - a) * track.window / unit) for a, b in edges]
