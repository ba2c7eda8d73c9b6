"""`truemean check`: what a matrix can withstand."""

import json
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from typer import Option

from truemean.arrays import Sparse
from truemean.certificate import check
from truemean.certificate.budget import TIME_LIMIT
from truemean.certificate.partial import Split
from truemean.errors import InputError
from truemean.files.matrices import read_matrix
from truemean.files.problem_file import load, save
from truemean.problem import Problem
from truemean_cli.certificates import TimeLimit, certificate_report, time_bar
from truemean_cli.drafts import Force, drafting
from truemean_cli.options import Json, MaxFaults, MaxLiars, ProblemPath, Window

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)


@app.command()
def main(
    problem_path: ProblemPath,
    max_liars: MaxLiars = None,
    max_faults: MaxFaults = None,
    window: Window = None,
    candidates: Annotated[
        Path | None,
        Option(metavar="FILE", help="Rows that could be added. Default: advise on duplicates."),
    ] = None,
    u: Annotated[
        Path | None,
        Option("--u", metavar="FILE", help="Also check recovery of α, where x = U·α + V·β."),
    ] = None,
    v: Annotated[
        Path | None,
        Option("--v", metavar="FILE", help="V. Default: the orthogonal complement of U."),
    ] = None,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="With --u, write the problem whose unknowns are α and β."),
    ] = None,
    force: Force = False,
    time_limit: TimeLimit = TIME_LIMIT,
    details: Annotated[
        bool, Option("--details", help="Also print the paper's figures: the share, η and K.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Say how many liars the sensors can withstand, and which sensors to add.

    Exits 0 if every estimator withstands them (the paper's recovery condition), else 1.
    """
    problem = load(problem_path, max_liars=max_liars, max_faults=max_faults, window=window)
    wanted, rest = _span(u, problem), _span(v, problem)
    if out and u is None:
        raise InputError("--out writes the problem in terms of U and V, so it needs --u.")
    pool = read_matrix(candidates, "candidate") if candidates else None
    with time_bar() as progress:
        certificate = check(
            problem,
            u=wanted,
            v=rest,
            candidates=pool.with_columns(problem.columns, "column") if pool else None,
            candidate_names=pool.rows if pool else None,
            time_limit=time_limit,
            progress=progress,
        )
    written = None
    if out:
        with drafting(out, force) as folder:
            restated = Split(len(problem.unknowns), wanted, rest).restate(problem)
            written = out / save(restated, folder).name

    if as_json:
        print(json.dumps(certificate.to_json(), indent=2))
    else:
        Console().print(certificate_report(certificate, problem, details))
        if written:
            print(f"\nWrote {written}, whose unknowns are α and β.")
    raise typer.Exit(0 if certificate.condition == "holds" else 1)


def _span(path: Path | None, problem: Problem) -> Sparse | None:
    return read_matrix(path, "unknown").with_rows(problem.unknowns, "unknown") if path else None
