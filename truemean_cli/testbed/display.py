"""What a testbed shows: the server's answer, and how far each estimator is from the truth."""

import math
import time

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
_MOST_INCIDENTS = 3
_FAULTS = {
    "offset": "is off by {size:+g}",
    "stuck": "is stuck",
    "noisy": "adds noise of {size:g}",
    "silent": "is silent",
}


def introduction(scenario: Scenario) -> str:
    """Who takes part, in a sentence."""
    count, liars = len(scenario.plans), scenario.liars
    verb = "lies" if len(liars) == 1 else "lie"
    who = f"{listing(liars)} {verb} ({scenario.attack})" if liars else "none lies"
    if scenario.moves:
        faults = f"faults come and go in {listing(liars)}" if liars else "none is faulty"
        who = f"the truth moves, and {faults}"
    return f"Simulating {count:,} sensor{'s' * (count != 1)}; {who}."


def report(client: httpx.Client, scenario: Scenario, now: float) -> RenderableType:
    """The truth, the server's distance from it, and then `truemean status`. `now` is Unix time."""
    try:
        status = fetch(client, "robust")
        if scenario.moves:
            lines = _in_motion(client, scenario, status["now"], now)
            status |= status["now"]
        else:
            lines = _at_rest(client, scenario, status)
        del status["now"]  # one table of values fits a screen
    except (NoAnswer, httpx.HTTPError) as error:
        return Text(f"No answer from the server. {error}", "yellow")
    return Group(*lines, Text(), status_report(status | {"expanded": None}, _MOST_ROWS))


def _at_rest(client: httpx.Client, scenario: Scenario, robust: Json) -> list[Text]:
    others = _get(client, "/v1/problem", matrices="false")["running"][1:]
    estimates = [robust, *(_get(client, "/v1/estimate", estimator=name) for name in others)]
    errors = [_error(estimate, scenario.truth) for estimate in estimates]
    return [
        Text(f"Truth: {_values(scenario, scenario.truth)}"),
        Text("Error: ") + Text(", ").join(errors),
    ]


def _in_motion(client: httpx.Client, scenario: Scenario, latest: Json, now: float) -> list[Text]:
    since, until = latest["since"], latest["until"]
    if since is None:
        lines = [Text("No window is complete yet.")]
    else:
        truth = scenario.true_mean(since, until)
        lines = [
            Text(f"Truth from {_clock(since)} to {_clock(until)}: {_values(scenario, truth)}"),
            Text("Error: ") + _error(latest, truth),
        ]
    faults = [
        f"{spell.sensor} {_FAULTS[spell.kind].format(size=spell.size)} "
        f"from {_clock(spell.since)} to {_clock(spell.until)}"
        for spell in scenario.faults(now, now)
    ]
    incidents = sorted(_get(client, "/v1/incidents")["incidents"], key=lambda each: -each["since"])
    found = "; ".join(map(_incident, incidents[:_MOST_INCIDENTS]))
    return [
        *lines,
        Text(f"Fault: {listing(faults) or 'none'}"),
        Text(f"Incidents: {found or 'none'}"),
    ]


def _incident(incident: Json) -> str:
    end = "on" if incident["until"] is None else f"to {_clock(incident['until'])}"
    return f"{incident['sensor']} {incident['kind']} from {_clock(incident['since'])} {end}"


def _values(scenario: Scenario, truth: Vector) -> str:
    named = zip(scenario.problem.unknowns, truth, strict=True)
    return listing([f"{name} {value:g}" for name, value in named], _MOST_ROWS)


def _clock(moment: float) -> str:
    return time.strftime("%H:%M:%S", time.localtime(moment))


def _get(client: httpx.Client, path: str, **query: str) -> Json:
    answer: Json = client.get(path, params=query).raise_for_status().json()
    return answer


def _error(estimate: Json, truth: Vector) -> Text:
    """Euclidean, over the unknowns that the data determine."""
    values = [unknown["value"] for unknown in estimate["unknowns"]]
    gaps = [x - true for x, true in zip(values, truth, strict=True) if x is not None]
    distance = f"{math.hypot(*gaps):.3g}" if gaps else "–"
    return Text.assemble(f"{estimate['estimator']} ", (distance, "bold"))
