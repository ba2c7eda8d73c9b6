"""The command's flags, and the files that it writes."""

import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import numpy as np
import typer
from typer import Argument, Option

from truemean.errors import InputError, listing
from truemean.files.errors import counted
from truemean.files.matrices import write_matrix
from truemean.files.readings import Readings
from truemean.problem import Problem
from truemean.suggestions import furthest
from truemean.tracking.recording import Recording
from truemean_cli import notes, reading
from truemean_cli.drafts import Force, drafting
from truemean_cli.init.template import MATRIX, Findings, problem_text

_FEWEST = 3  # sensors, for two to outvote a liar
_SECRETS = "# Tokens, and the server's state, which holds them too.\ntokens.json\ntruemean-state/\n"

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)


@app.command()
def init(
    out: Annotated[Path, Option(metavar="DIR", help="Where to write problem.toml and its matrix.")],
    names: Annotated[
        list[str] | None, Argument(metavar="[NAME]...", help="The sensors' names.")
    ] = None,
    recording: Annotated[
        Path | None,
        Option("--from", metavar="READINGS", help="Take the names, and suggest settings, from it."),
    ] = None,
    quantity: Annotated[str, Option(metavar="NAME", help="What the sensors read.")] = "value",
    unit: Annotated[str | None, Option(help="Its unit, such as °C.")] = None,
    max_liars: Annotated[
        int | None, Option(help="How many sensors may be wrong at once. Default: 1.")
    ] = None,
    force: Force = False,
    sensor_column: reading.SensorColumn = None,
    value_column: reading.ValueColumn = None,
    time_column: reading.TimeColumn = None,
    where: reading.Where = None,
    encoding: reading.Encoding = None,
    decimal: reading.Decimal = None,
    time_format: reading.Times = None,
) -> None:
    """Write a commented problem file for sensors that all read one quantity."""
    file = recording and reading.opened(
        recording,
        names or None,
        True,
        sensor_column=sensor_column,
        value_column=value_column,
        time_column=time_column,
        where=reading.conditions(where),
        skip_unknown=bool(names),
        encoding=encoding,
        decimal=decimal,
        time_format=time_format,
    )
    problem = _problem(file.sensors if file else names or (), quantity, unit, max_liars)
    found = _study(problem, file) if file else Findings()
    with drafting(out, force) as folder:
        write_matrix(folder / MATRIX, problem.matrix, problem.sensors, problem.columns)
        (folder / "problem.toml").write_text(problem_text(problem, found), encoding="utf-8")
        if not (out / ".gitignore").exists():
            (folder / ".gitignore").write_text(_SECRETS)

    path, sensors = out / "problem.toml", problem.sensors
    print(f"Wrote {path} for {counted(len(sensors), 'sensor')}: {listing(sensors)}.")
    words = ["track", path, recording] if recording else ["check", path]
    print(f"Its comments explain each setting. Next: truemean {shlex.join(map(str, words))}")


def _problem(sensors: Sequence[str], quantity: str, unit: str | None, liars: int | None) -> Problem:
    if not sensors:
        raise InputError("Name the sensors, as in: truemean init door desk shelf --out room")
    if liars is None:
        liars = int(len(sensors) >= _FEWEST)
        if not liars:
            notes.show([f"It takes {_FEWEST} sensors to outvote a liar, so max_liars is 0."])
    if 2 * liars >= len(sensors):
        raise InputError(
            f"It takes {2 * liars + 1} sensors to outvote {counted(liars, 'liar')}, "
            f"and there are only {len(sensors)}."
        )
    ones = np.ones((len(sensors), 1))
    return Problem(ones, liars, sensors=sensors, columns=[quantity], unit=unit, tolerance="learn")


def _study(problem: Problem, file: Readings) -> Findings:
    recording = Recording(problem, reading.with_progress(file))
    with reading.progress() as show:
        track = recording.track(lambda done, total: show(f"{done:,} windows", done / total))
    found = list(recording.notes)
    if unexplained := track.status.count("inconsistent"):
        found.append(
            f"In {unexplained:,} of {len(track.status):,} windows, more than "
            f"{counted(problem.max_liars, 'sensor')} disagreed with the rest. "
            "Raise max_liars if several can fail at once."
        )
    notes.show([*file.notes, *found])
    return Findings(
        recording.window if file.timed else None, furthest(track, problem.sensors), found
    )
