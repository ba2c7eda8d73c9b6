"""Runs experiments, and writes each one's table and plot as soon as it is done."""

import csv
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from tempfile import TemporaryFile

from truemean.errors import InputError, did_you_mean
from truemean.problem import Problem
from truemean.study.experiments import EXPERIMENTS
from truemean.study.plan import Plan
from truemean.study.tables import read_table, write_table

NO_PLOTS = "Plots need matplotlib: install truemean's `plot` extra, then use --redraw."


def run(
    out: str | PathLike[str],
    problem: Problem | None = None,
    *,
    only: Sequence[str] = (),
    quick: bool = False,
    seed: int = 0,
    progress: Callable[[str, float], None] | None = None,
) -> list[Path]:
    """Write NAME.csv for each experiment, and NAME.png if matplotlib is installed.

    Args:
        problem: Its matrix, `max_liars` and bounds replace the paper's network.
        only: The names of the experiments to run. Default: all.
        quick: Two short runs in place of ten long ones.
        progress: Called often with an experiment's name and the fraction of it that is done.

    Returns:
        The files written.
    """
    names, plan, folder = _chosen(only), Plan(problem, quick, seed), Path(out)
    with _writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=folder).close()  # fail now, not minutes later
    written = []
    for name in names:
        table = EXPERIMENTS[name](plan, partial(progress or (lambda *_: None), name))
        with _writing(folder):
            written.append(write_table(table, folder / f"{name}.csv"))
        if find_spec("matplotlib"):
            written += redraw(folder, only=[name])
    return written


def redraw(out: str | PathLike[str], *, only: Sequence[str] = ()) -> list[Path]:
    """Draw the plots of the CSV files that `run` left in this folder, and return their paths."""
    if not find_spec("matplotlib"):
        raise InputError(NO_PLOTS)
    from truemean.study.plots import picture

    paths = [Path(out, f"{name}.csv") for name in _chosen(only)]
    if not (paths := [path for path in paths if path.is_file()]):
        raise InputError(f"{out} holds no {'such ' * bool(only)}table of a study.")
    for path in paths:
        try:
            png = picture(path.stem, read_table(path))
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from None
        except (csv.Error, LookupError, TypeError, ValueError, AttributeError) as error:
            raise InputError(f"{path} is not as the study wrote it: {error}.") from None
        with _writing(path.parent):
            path.with_suffix(".png").write_bytes(png)
    return [path.with_suffix(".png") for path in paths]


def _chosen(only: Sequence[str]) -> list[str]:
    for name in only:
        if name not in EXPERIMENTS:
            hint = did_you_mean(name, EXPERIMENTS) or f" Choose from {', '.join(EXPERIMENTS)}."
            raise InputError(f"No experiment is named {name!r}.{hint}")
    return list(dict.fromkeys(only or EXPERIMENTS))


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}.") from None
