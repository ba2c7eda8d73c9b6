"""The text of a new problem file: each setting under a comment that says how to choose it."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

import tomli_w

from truemean.files.errors import counted
from truemean.problem import Problem
from truemean.suggestions import Furthest

MATRIX = "A.csv"


@dataclass(frozen=True)
class Findings:
    """What a recording showed, if there was one."""

    window: float | None = None
    furthest: Furthest | None = None
    notes: Sequence[str] = ()


def problem_text(problem: Problem, found: Findings) -> str:
    """TOML for sensors of one quantity. A setting that is only offered is commented out."""
    count, unit = len(problem.sensors), problem.units.get(problem.unknowns[0])
    blocks = [
        _block(
            f"A row for each sensor. A 1 means that it reads {problem.unknowns[0]} directly.",
            _setting("matrix", MATRIX),
        ),
        _block("Shown with every figure.", _setting("unit", unit or "°C", used=bool(unit))),
        _block(
            "How many sensors may be wrong at once, in any way. The rest must outnumber them, so "
            f"{counted(count, 'sensor')} can withstand {(count - 1) // 2} at most.",
            _setting("max_liars", problem.max_liars),
        ),
        _tolerance(found.furthest),
        _block(
            "Sensors are compared over stretches of this length, in which each should report. A "
            "longer one gives narrower intervals, and names a fault later. "
            + ("This one suits the recording." if found.window else "Unset, it is chosen for you."),
            _setting("window", _duration(found.window or 60), used=bool(found.window)),
        ),
        _block(
            "Readings outside this range are refused and counted.",
            _setting("valid", [-40, 60], used=False),
        ),
        *(_block(f"From the recording: {note}") for note in found.notes),
    ]
    return "\n".join(blocks)


def _tolerance(furthest: Furthest | None) -> str:
    about = (
        'How far an honest sensor may stand from the truth. "learn" works it out from how the '
        "sensors agree. A number, such as the accuracy on their data sheet, catches smaller faults."
    )
    if furthest:
        about += (
            f" In the recording, {furthest.sensor} usually stood furthest from the estimate, by "
            f"{furthest.offset:.2g}. If it is healthy, the number below would do."
        )
    number = float(f"{furthest.tolerance:.2g}") if furthest else 0.5
    return _block(about, _setting("tolerance", "learn"), _setting("tolerance", number, used=False))


def _block(comment: str, *settings: str) -> str:
    lines = textwrap.wrap(comment, 88, initial_indent="# ", subsequent_indent="# ")
    return "".join(f"{line}\n" for line in (*lines, *settings))


def _setting(key: str, value: str | float | list[int], used: bool = True) -> str:
    line = f"{key} = {value}" if isinstance(value, list) else tomli_w.dumps({key: value}).strip()
    return line if used else f"# {line}"


def _duration(seconds: float) -> str:
    for unit, length in (("d", 86400), ("h", 3600), ("m", 60)):
        if not seconds % length:
            return f"{seconds // length:.0f}{unit}"
    return f"{seconds:g}s"
