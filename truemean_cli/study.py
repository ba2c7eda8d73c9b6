"""`truemean study`: the paper's experiments."""

from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import Progress, TaskID, TimeElapsedColumn
from typer import Option

from truemean.errors import InputError
from truemean.files.problem_file import load
from truemean.problem import Problem
from truemean.study import running
from truemean.study.experiments import EXPERIMENTS
from truemean_cli.options import MaxLiars

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)


@app.command()
def study(
    out: Annotated[Path, Option(metavar="DIR", help="Where to write CSV files and plots.")] = Path(
        "study"
    ),
    quick: Annotated[bool, Option("--quick", help="All of it, small: under a minute.")] = False,
    problem: Annotated[
        Path | None,
        Option("--problem", metavar="PROBLEM", help="Use this problem, not the paper's network."),
    ] = None,
    max_liars: MaxLiars = None,
    only: Annotated[
        list[str] | None,
        Option(metavar="NAME", help=f"Run just this; repeatable. One of {', '.join(EXPERIMENTS)}."),
    ] = None,
    seed: Annotated[int, Option(help="The same seed gives the same numbers.")] = 0,
    redraw: Annotated[
        bool, Option("--redraw", help="Run nothing: draw the plots from the CSV files in DIR.")
    ] = False,
) -> None:
    """Run the paper's experiments, and some beyond it. Takes ten minutes or more."""
    if problem is None and max_liars is not None:
        raise InputError("--max-liars needs --problem.")
    if redraw:
        written = running.redraw(out, only=only or ())
    else:
        own = None if problem is None else load(problem, max_liars=max_liars)
        written = _run_with_bars(out, own, only or [], quick, seed)
    for path in written:
        typer.echo(path)
    if not any(path.suffix == ".png" for path in written):
        typer.echo(running.NO_PLOTS, err=True)


def _run_with_bars(
    out: Path, problem: Problem | None, only: list[str], quick: bool, seed: int
) -> list[Path]:
    columns = (*Progress.get_default_columns(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True)) as bars:
        tasks: dict[str, TaskID] = {}

        def show(experiment: str, done: float) -> None:
            if experiment not in tasks:
                tasks[experiment] = bars.add_task(experiment, total=1)
            bars.update(tasks[experiment], completed=done)

        return running.run(out, problem, only=only, quick=quick, seed=seed, progress=show)
