"""`truemean tomography`: a problem from a network's links and paths."""

import json
import os
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from typer import Argument, Option

from truemean import tomography
from truemean.errors import InputError
from truemean.files.errors import counted, offering
from truemean.files.names import Names
from truemean.problem import Problem
from truemean.tomography import Network, Route
from truemean.tomography.graph_files import GRAPHS
from truemean.tomography.planning import TIME_LIMIT
from truemean.tomography.routing import pair_count
from truemean_cli.certificates import time_bar
from truemean_cli.drafts import Force
from truemean_cli.notes import noting
from truemean_cli.options import Json
from truemean_cli.tomography.plan import Plan

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)

_links = partial(Option, rich_help_panel="Links")
_paths = partial(Option, rich_help_panel="Paths (default: between all nodes)")
_problem = partial(Option, rich_help_panel="Problem")


@app.command()
def main(
    edges: Annotated[
        Path, Argument(metavar="EDGES", help=f"A table of source,target[,weight]; or {GRAPHS}.")
    ],
    weight: Annotated[
        str | None, _links(metavar="NAME", help="The column that routes follow, or 'hops'.")
    ] = None,
    directed: Annotated[bool, _links("--directed", help="Each link leads one way only.")] = False,
    encoding: Annotated[
        str | None, _links(metavar="NAME", help="The files' code page, if they are not Unicode.")
    ] = None,
    monitors: Annotated[
        list[str] | None,
        _paths(metavar="A,B,C", help="Probe between these nodes, or those in this file."),
    ] = None,
    paths: Annotated[
        list[Path] | None, _paths(metavar="FILE", help="Probe these paths. May be repeated.")
    ] = None,
    both_ends: Annotated[
        bool, _paths("--both-ends", help="Probe each path from its far end too.")
    ] = False,
    select: Annotated[
        bool, _paths("--select", help="Keep only a few paths, which protect as much as all do.")
    ] = False,
    time_limit: Annotated[
        float, _paths(metavar="SECONDS", help="For selecting paths, and again for advice.")
    ] = TIME_LIMIT,
    out: Annotated[
        Path | None, _problem(metavar="DIR", help="Write the problem here. Default: only report.")
    ] = None,
    force: Force = False,
    max_liars: Annotated[int, _problem(min=0, help="How many paths, or hosts, may lie.")] = 1,
    hosts: Annotated[
        bool, _problem("--hosts", help="Make each prober a host, whose paths can all lie together.")
    ] = False,
    tolerance: Annotated[
        float, _problem(help="The standing offset that an honest path may have.")
    ] = 0.0,
    sigma: Annotated[
        float | None, _problem(help="One probe's standard deviation. Default: learned.")
    ] = None,
    half_life: Annotated[
        str | None, _problem(metavar="TIME", help="Forget old probes, e.g. 10m.")
    ] = None,
    unit: Annotated[str | None, _problem(help="The delays' unit, such as ms.")] = None,
    as_json: Json = False,
) -> None:
    """Make a problem from a network's links and paths, and say which links it protects."""
    with noting(), offering(encoding="Or name its code page, as in --encoding cp1252."):
        network = tomography.read_network(
            edges, weight=weight, directed=directed, encoding=encoding
        )
        ends = [node for given in monitors or () for node in _monitors(given, network, encoding)]
        routes, unjoined = _routes(network, paths or [], ends, encoding)
    if both_ends:
        routes = tomography.from_both_ends(network, routes)
    if len(routes) <= max_liars:
        raise InputError(
            f"{counted(len(routes), 'path')} cannot outvote {counted(max_liars, 'liar')}. "
            "Name more monitors or paths, or lower --max-liars."
        )
    settings = {"tolerance": tolerance, "sigma": sigma, "half_life": half_life, "unit": unit}

    def problem_of(routes: list[Route]) -> Problem:
        probers = tomography.probers(routes) if hosts else None
        return network.problem(routes, max_liars, hosts=probers, **settings)

    problem, offered = problem_of(routes), len(routes)

    with time_bar() as progress:
        options: dict[str, Any] = {"hosts": hosts, "time_limit": time_limit, "progress": progress}
        if select:
            routes = tomography.select_paths(network, routes, max_liars, **options)
            problem = problem_of(routes)
        additions = tomography.paths_to_add(network, routes, max_liars, monitors=ends, **options)
    plan = Plan(network, routes, problem, additions, offered, unjoined)
    written = plan.write(out, force) if out else None
    if as_json:
        print(json.dumps(plan.to_json(written), indent=2))
    else:
        Console().print(plan.report(written))


def _monitors(given: str, network: Network, encoding: str | None) -> list[str]:
    """The nodes that one --monitors names: a node, a file, or several nodes with commas."""
    if given in network.nodes:
        return [given]
    if os.path.exists(given):  # noqa: PTH110 (Path.exists raises on a list too long for a name)
        return tomography.read_monitors(given, network, encoding=encoding)
    nodes = Names(network.nodes, "node")
    try:
        return [network.nodes[nodes.index(name.strip())] for name in given.split(",")]
    except InputError as error:
        raise InputError(f"--monitors names no file, and {error}") from None


def _routes(
    network: Network, files: list[Path], monitors: list[str], encoding: str | None
) -> tuple[list[Route], int]:
    """The paths in the files and between the monitors, and how many pairs no route joins."""
    given = [
        route for file in files for route in tomography.read_paths(file, network, encoding=encoding)
    ]
    if files and not monitors:
        return given, 0
    ends = sorted(set(monitors)) or network.nodes
    routed = tomography.shortest_paths(network, ends)
    return given + network.besides(given, routed), pair_count(network, len(ends)) - len(routed)
