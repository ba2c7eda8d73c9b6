"""`truemean fit`: the server's answer, from a file of readings."""

import json
from dataclasses import asdict
from typing import Annotated, get_args

import typer
from rich.console import Console

from truemean.estimate import Estimate
from truemean.estimators import EstimatorName
from truemean.files.problem_file import load
from truemean.fitting import Replay
from truemean.limits import within_memory
from truemean.sensor_report import sensor_reports
from truemean_cli import notes, options, reading
from truemean_cli.tables import estimate_table, sensors_table

MOST_SENSORS = 50  # in the table, suspects first

app = typer.Typer(add_completion=False)


@app.command()
def fit(
    problem: options.ProblemPath,
    readings: reading.Path,
    estimator: Annotated[
        EstimatorName, typer.Option(metavar="NAME", help=f"{', '.join(get_args(EstimatorName))}.")
    ] = "robust",
    max_liars: options.MaxLiars = None,
    half_life: options.HalfLife = None,
    tolerance: options.Tolerance = None,
    sigma: options.Sigma = None,
    window: options.Window = None,
    max_faults: options.MaxFaults = None,
    as_json: options.Json = False,
    sensor_column: reading.SensorColumn = None,
    value_column: reading.ValueColumn = None,
    time_column: reading.TimeColumn = None,
    where: reading.Where = None,
    skip_unknown: reading.SkipUnknown = False,
    encoding: reading.Encoding = None,
    decimal: reading.Decimal = None,
    time_format: reading.Times = None,
) -> None:
    """Estimate the long-run mean from a file of readings, as the server would."""
    with notes.noting():
        loaded = load(
            problem,
            max_liars=max_liars,
            half_life=half_life,
            tolerance=tolerance,
            sigma=sigma,
            window=window,
            max_faults=max_faults,
        )
    with within_memory(loaded):
        replay = Replay(loaded, estimator)
        file = reading.opened(
            readings,
            loaded.sensors,
            replay.follows_clock,
            sensor_column=sensor_column,
            value_column=value_column,
            time_column=time_column,
            where=reading.conditions(where),
            skip_unknown=skip_unknown,
            encoding=encoding,
            decimal=decimal,
            time_format=time_format,
        )
        for batch in reading.with_progress(file):
            replay.add(*batch)
        notes.show(replay.notes(file))
        estimate = replay.finish()
    if as_json:
        print(json.dumps(estimate.to_json()))
    else:
        _show(estimate, replay, file.timed)


def _show(estimate: Estimate, replay: Replay, timed: bool) -> None:
    reports = sensor_reports(replay.problem, replay.statistics, estimate, replay.now)
    sensors = [asdict(report) | ({} if timed else {"age": None}) for report in reports]
    console = Console()
    console.print(estimate_table(estimate.to_json()))
    console.print()
    console.print(sensors_table(sensors, MOST_SENSORS))
