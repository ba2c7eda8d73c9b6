"""What a testbed shows: the server's answer, and how far each estimator is from the truth."""

import math

import httpx
from rich.console import Group, RenderableType
from rich.text import Text

from truemean.arrays import Vector
from truemean.errors import listing
from truemean_cli.status import report as status_report
from truemean_cli.status.client import NoAnswer, fetch
from truemean_cli.tables import Json
from truemean_cli.testbed.scenario import Scenario

_MOST_ROWS = 8


def introduction(scenario: Scenario) -> str:
    """Who takes part, in a sentence."""
    count, liars = len(scenario.problem.sensors), scenario.liars
    verb = "lies" if len(liars) == 1 else "lie"
    who = f"{listing(liars)} {verb} ({scenario.attack})" if liars else "none lies"
    return f"Simulating {count:,} sensor{'s' * (count != 1)}; {who}."


def report(client: httpx.Client, scenario: Scenario) -> RenderableType:
    """The truth, each running estimator's distance from it, and then `truemean status`."""
    try:
        status = {**fetch(client, "robust"), "expanded": None}
        others = _get(client, "/v1/problem", matrices="false")["running"][1:]
        estimates = [status, *(_get(client, "/v1/estimate", estimator=name) for name in others)]
    except (NoAnswer, httpx.HTTPError) as error:
        return Text(f"No answer from the server. {error}", "yellow")
    truth = [f"{n} {x:g}" for n, x in zip(scenario.problem.unknowns, scenario.truth, strict=True)]
    errors = [_error(estimate, scenario.truth) for estimate in estimates]
    return Group(
        Text(f"Truth: {listing(truth, _MOST_ROWS)}"),
        Text("Error: ") + Text(", ").join(errors),
        Text(),
        status_report(status, _MOST_ROWS),
    )


def _get(client: httpx.Client, path: str, **query: str) -> Json:
    answer: Json = client.get(path, params=query).raise_for_status().json()
    return answer


def _error(estimate: Json, truth: Vector) -> Text:
    """Euclidean, over the unknowns that the data determine."""
    values = [unknown["value"] for unknown in estimate["unknowns"]]
    gaps = [x - true for x, true in zip(values, truth, strict=True) if x is not None]
    distance = f"{math.hypot(*gaps):.3g}" if gaps else "–"
    return Text.assemble(f"{estimate['estimator']} ", (distance, "bold"))
