"""A figure for each experiment's table."""

import io
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from PIL import Image

from truemean.arrays import Vector
from truemean.study.aggregators import AGGREGATORS
from truemean.study.experiments import FITTED
from truemean.study.tables import Table

_STYLES: dict[str, dict[str, Any]] = {
    "robust": {"color": "#0b5cad", "linewidth": 2.6, "marker": "o", "zorder": 4},
    "two-timescale": {"color": "#009e73", "linewidth": 2, "marker": "s", "zorder": 3},
    "algorithm1": {"color": "#d62728", "linewidth": 2, "marker": "^", "zorder": 3},
    "algorithm1 averaged": {"color": "#d62728", "linewidth": 2, "linestyle": "--", "zorder": 3},
    "l1": {"color": "#56b4e9", "linewidth": 2, "marker": "D"},
    "least-squares": {"color": "#777777", "linewidth": 2, "marker": "v"},
    "long-run mean": {"color": "#d62728", "linewidth": 2},
    "oracle": {"color": "black", "linewidth": 1.6, "linestyle": ":", "zorder": 5},
}
_BASELINE_COLOURS = ["#8c564b", "#e69f00", "#a8b820", "#9467bd", "#e377c2", "#17becf", "#333333"]
_NOISES = "#0b5cad", "#d62728"
_MODES = {"sync": "synchronous", "async": "asynchronous"}
_STEPS = {"sync": "rounds", "async": "readings"}
_ERROR = "distance from the true mean"


def picture(name: str, table: Table) -> bytes:
    """The experiment's figure, as a PNG with a palette, which is a third of the size."""
    pixels, png = io.BytesIO(), io.BytesIO()
    figure = _FIGURES[name](table)
    for axes in figure.axes:
        _plain_ticks(axes)
    figure.savefig(pixels, format="png", dpi=100)
    image = Image.open(pixels).convert("RGB")
    image.quantize(256, Image.Quantize.FASTOCTREE).save(png, "png", optimize=True)
    return png.getvalue()


def _why(table: Table) -> Figure:
    figure, (axes,) = _grid(1, 1, (9, 4.6))
    _curves(axes, table, "n")
    captions = {
        "least-squares": "least squares",
        "algorithm1": "the paper's Algorithm 1",
        "two-timescale": "truemean: two-timescale",
        "robust": "truemean: robust",
        "oracle": "if you knew who lies",
    }
    low, high = np.log10(axes.get_ylim())
    height = -np.inf
    for row in sorted(_last(table), key=lambda row: row["error"]):
        height = max((np.log10(row["error"]) - low) / (high - low), height + 0.055)
        colour = _style(row["method"])["color"]
        axes.text(
            1.01, height, captions[row["method"]], c=colour, va="center", transform=axes.transAxes
        )
    axes.set(xlabel="readings", ylabel=_ERROR)
    axes.set_title("Sensors send at uneven rates (1× to 4×), and a liar adds 1000", loc="left")
    return figure


def _panels(table: Table) -> Figure:
    figure, grid = _grid(2, 3, (13, 8.6))
    for axes, rows in zip(grid, _split(table, "panel").values(), strict=True):
        _curves(axes, rows, "n")
        panel, mode, scale, decay = (rows[0][key] for key in ("panel", "mode", "scale", "decay"))
        matrix = "A" if scale == 1 else f"{scale}·A"
        title = f"({panel}) {_MODES[mode]}, {matrix}, baselines' α = $n^{{-{decay}}}$"
        axes.set_title(title, fontsize=11)
        axes.set(xlabel=_STEPS[mode], ylabel=_ERROR if panel in "ad" else None)
    for axes in (grid[2], grid[5]):
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return figure


def _theorem(table: Table) -> Figure:
    figure, grid = _grid(2, 3, (13, 7))
    table = [{"sigma": 100} | row for row in table]  # a table may be of the paper's σ alone
    for axes, ((mode, steps), rows) in zip(
        grid, _split(table, "mode", "steps").items(), strict=True
    ):
        slopes: list[str] = []
        for ((sigma,), own), colour in zip(_split(rows, "sigma").items(), _NOISES, strict=False):
            n, measured = _column(own, "n"), _column(own, "objective")
            restored, bound = _column(own, "restored_bound"), _column(own, "bound")
            axes.plot(n, restored, "--", c=colour, lw=1, label=f"σ = {sigma}: bound, K restored")
            axes.plot(n, bound, c=colour, lw=1, label=f"σ = {sigma}: bound as printed")
            axes.plot(n, measured, c=colour, lw=2, marker="o", ms=4, label=f"σ = {sigma}: measured")
            late = n[FITTED * n >= n[-1]]
            guide = 0.5 * measured[-1] * np.sqrt(n[-1] / late)
            axes.plot(late, guide, ":", c="black", label=None if slopes else "slope −1/2")
            slopes.append(f"{own[0]['slope']:.2f}")
        axes.set(xscale="log", xlabel=_STEPS[mode], ylabel="f at the tail average")
        axes.set_title(f"{_MODES[mode]}, {steps}\nslopes {' and '.join(slopes)}", fontsize=11)
    _legend(figure)
    return figure


def _unevenness(table: Table) -> Figure:
    figure, (axes,) = _grid(1, 1, (8, 4.6))
    _curves(axes, _last(table), "ratio")
    ratios = [ratio for (ratio,) in _split(table, "ratio")]
    axes.set_xticks(ratios, [f"{ratio:g}" for ratio in ratios], minor=False)
    axes.set_xticks([], minor=True)
    axes.set(xlabel="the fastest sensor's rate over the slowest's", ylabel=_ERROR)
    axes.set_title(f"After {table[-1]['n']:,} readings")
    _legend(figure)
    return figure


def _liars(table: Table) -> Figure:
    figure, grid = _grid(1, 2, (11, 4.4))
    parts = _split(_last(table), "sensors", "max_liars")
    for axes, ((sensors, limit), rows) in zip(grid, parts.items(), strict=True):
        _curves(axes, rows, "liars")
        most = rows[-1]["liars"]
        axes.axvspan(limit + 0.5, most + 0.3, color="#fbe3d0", label="beyond max_liars")
        axes.set(xscale="linear", xticks=np.unique(_column(rows, "liars")), xlabel="liars")
        axes.set(ylabel=_ERROR, title=f"{sensors} sensors, max_liars = {limit}")
    _legend(figure)
    return figure


def _attacks(table: Table) -> Figure:
    parts = {mode: _split(_last(rows), "method") for (mode,), rows in _split(table, "mode").items()}
    heights = [len(methods) for methods in parts.values()]
    figure = Figure((11, 1.6 + 0.28 * sum(heights)), layout="constrained")
    grid = figure.subplots(len(parts), height_ratios=heights)
    for axes, (mode, methods) in zip(grid, parts.items(), strict=True):
        errors = np.array([_column(rows, "error") for rows in methods.values()])
        axes.imshow(errors, cmap="YlOrRd", norm=LogNorm(0.1, 100, clip=True), aspect="auto")
        for (line, column), error in np.ndenumerate(errors):
            text = (
                f"{error:.2f}" if error < 10 else f"{error:.0f}" if error < 1e5 else f"{error:.0e}"
            )
            colour = "white" if error > 10 else "black"
            axes.text(column, line, text, ha="center", va="center", fontsize=9, color=colour)
        rows = methods["oracle",]
        axes.set_xticks(range(len(rows)), [row["attack"] for row in rows])
        axes.set_yticks(range(len(methods)), [method for (method,) in methods])
        axes.set_title(f"{_MODES[mode]}: {_ERROR} after {rows[0]['n']:,} {_STEPS[mode]}")
    return figure


def _partial(table: Table) -> Figure:
    figure, grid = _grid(1, 2, (11, 4.4))
    parts = _split(table, "unknown", "condition")
    for axes, ((unknown, condition), rows) in zip(grid, parts.items(), strict=True):
        cases = _split(rows, "method", "n").values()
        _curves(axes, [same[np.argmax(_column(same, "error"))] for same in cases], "n")
        axes.set(xlabel="rounds", ylabel="error, with the worst sensor lying")
        axes.set_title(f"{unknown}: condition A2′ {condition}")
    _legend(figure)
    return figure


def _moving(table: Table) -> Figure:
    figure, (values, errors) = _grid(1, 2, (12, 4.4))
    for (method,), rows in _split(table, "method").items():
        since, style = _column(rows, "since"), _style(method)
        style.update(marker="", linewidth=1.4)
        errors.plot(since, _column(rows, "error"), **style)
        values.plot(since, _column(rows, "value"), label=method, **style)
        if method == "robust":
            ends = _column(rows, "low"), _column(rows, "high")
            values.fill_between(since, *ends, color=style["color"], alpha=0.25, lw=0)
            lying = since[_column(rows, "lying") > 0]
    for axes in values, errors:
        axes.axvspan(lying[0], lying[-1], color="#fbe3d0", zorder=0, label="the liars lie")
    values.set(yscale="linear", xlabel="seconds", title="The first unknown, in one run")
    errors.set(xlabel="seconds", title="Distance from the window's true mean")
    _legend(figure)
    return figure


def _grid(rows: int, columns: int, size: tuple[float, float]) -> tuple[Figure, list[Axes]]:
    figure = Figure(size, layout="constrained")
    grid = list(figure.subplots(rows, columns, squeeze=False).flat)
    for axes in grid:
        axes.set_yscale("log")
        axes.grid(color="#e6e6e6")
        axes.spines[["top", "right"]].set_visible(False)
    return figure, grid


def _plain_ticks(axes: Axes) -> None:
    """On a logarithmic axis, write 20 and not 2×10¹."""
    axes.xaxis.set_minor_formatter(NullFormatter())
    if axes.get_yscale() == "log":
        low, high = axes.get_ylim()
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 500 * low else (1,)))
        axes.yaxis.set_major_formatter("{x:,g}")
        axes.yaxis.set_minor_formatter(NullFormatter())


def _curves(axes: Axes, table: Table, across: str) -> None:
    for (method,), rows in _split(table, "method").items():
        axes.plot(_column(rows, across), _column(rows, "error"), label=method, **_style(method))
    axes.set_xscale("log")


def _style(method: str) -> dict[str, Any]:
    name, _, form = method.partition(" ")
    if name not in AGGREGATORS:
        return {"markersize": 4, **_STYLES.get(method, {"marker": "x"})}
    colour = _BASELINE_COLOURS[list(AGGREGATORS).index(name) % len(_BASELINE_COLOURS)]
    return {"color": colour, "linewidth": 1.4, "linestyle": "--" if form == "bucketed" else "-"}


def _legend(figure: Figure) -> None:
    entries = figure.axes[0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside right center", frameon=False)


def _split(table: Table, *keys: str) -> dict[tuple[Any, ...], Table]:
    parts: dict[tuple[Any, ...], Table] = {}
    for row in table:
        parts.setdefault(tuple(row[key] for key in keys), []).append(row)
    return parts


def _last(table: Table) -> Table:
    return [row for row in table if row["n"] == table[-1]["n"]]


def _column(table: Table, key: str) -> Vector:
    return np.array([row[key] for row in table], dtype=np.float64)


_FIGURES: dict[str, Callable[[Table], Figure]] = {
    "why": _why,
    "panels": _panels,
    "theorem": _theorem,
    "unevenness": _unevenness,
    "liars": _liars,
    "attacks": _attacks,
    "partial": _partial,
    "moving": _moving,
}
