"""Which paths to probe: the few that are enough, and those that are missing."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
from scipy import sparse

from truemean.arrays import Sparse
from truemean.certificate.advice import Cover
from truemean.certificate.budget import Budget
from truemean.certificate.protection import survey
from truemean.errors import InputError
from truemean.tomography.network import Network, Route, route_names
from truemean.tomography.routing import MOST_PATHS, Router, pair_count, shortest_paths

TIME_LIMIT = 60.0  # seconds

Need: TypeAlias = Literal["new monitor", "second probe", "pinned route"]
Progress: TypeAlias = Callable[[str, float], None] | None


@dataclass(frozen=True)
class Addition:
    """A path to add, and what it needs beyond the monitors and the routing that there are."""

    route: Route
    needs: list[Need]


def select_paths(
    network: Network,
    routes: Sequence[Route],
    max_liars: int = 1,
    *,
    time_limit: float = TIME_LIMIT,
    progress: Progress = None,
) -> list[Route]:
    """A few of the routes, which protect and determine every link that all of them do.

    Given the time, none of them can be spared. There may still be a smaller set.
    """
    budget = Budget(time_limit, time.monotonic, progress)
    pool, targets = network.design(routes), _unknowns(network)
    chosen: list[int] = []
    for liars, fraction in ((max_liars, 0.8), (0, 1)):
        rest, more = np.setdiff1d(np.arange(len(routes)), chosen), None
        with budget.stage("Selecting paths", fraction):
            goals = targets[survey(pool, liars, targets, stop=budget.spent).protected]
            for rows, safe in Cover(
                pool[chosen], pool[rest], liars, goals, reuse=False, budget=budget
            ):
                more = rest[rows].tolist() if safe.all() else None
        if more is None:
            raise InputError(
                f"No selection of paths was proven within {time_limit:g} s. "
                "Give a longer --time-limit, or keep all the paths."
            )
        chosen += more
    names = route_names(routes)
    return [replace(routes[row], name=names[row]) for row in sorted(chosen)]


def paths_to_add(
    network: Network,
    routes: Sequence[Route],
    max_liars: int = 1,
    *,
    monitors: Sequence[str] = (),
    time_limit: float = TIME_LIMIT,
    progress: Progress = None,
) -> list[Addition] | None:
    """Paths with which every link is protected, the easiest to set up first.

    None if time runs out. `monitors` are those that there are besides the routes' ends.
    """
    budget = Budget(time_limit, time.monotonic, progress)
    ends = {*monitors, *(node for route in routes for node in _ends(route))}
    targets, everything = _unknowns(network), list(routes)
    safe = survey(network.design(everything), max_liars, targets).protected
    pools = _pools(network, everything, sorted(ends))
    while not safe.all():
        if (offer := next(pools, None)) is None:
            return None
        pool, reuse = offer
        design, chosen = network.design(everything), []
        with budget.stage("Paths to add", 0.8):
            for rows in _covers(
                design, network.design(pool), max_liars, targets[~safe], reuse, budget
            ):
                chosen = rows
        if chosen:
            everything += [pool[row] for row in chosen]
            safe = survey(network.design(everything), max_liars, targets).protected
    return list(_additions(network, everything, len(routes), ends))


def _pools(
    network: Network, probed: list[Route], monitors: list[str]
) -> Iterator[tuple[list[Route], bool]]:
    """Ever harder routes to set up, and whether each may be taken more than once.

    `probed` grows as the caller takes from each pool.
    """
    for ends in (monitors, network.nodes):
        if pair_count(network, len(ends)) <= MOST_PATHS:
            yield network.besides(probed, shortest_paths(network, ends)), False
    yield [replace(route, name=None) for route in probed], True
    yield [Route((link.source, link.target)) for link in network.links], True


def _covers(
    design: Sparse, pool: Sparse, max_liars: int, targets: Sparse, reuse: bool, budget: Budget
) -> Iterator[list[int]]:
    """Ever fewer rows of the pool, which protect those of the targets that it can."""
    # With enough copies of its rows, a pool protects all that it determines.
    liars = 0 if reuse else max_liars
    goals = survey(sparse.vstack((design, pool)), liars, targets, stop=budget.spent).protected
    if goals.any():
        for rows, _ in Cover(design, pool, max_liars, targets[goals], reuse=reuse, budget=budget):
            yield rows


def _additions(
    network: Network, routes: list[Route], first: int, monitors: set[str]
) -> Iterator[Addition]:
    router, names = Router(network), route_names(routes)
    taken = set(map(network.identity, routes[:first]))
    for route, name in zip(routes[first:], names[first:], strict=True):
        needs: list[Need] = []
        if not monitors.issuperset(_ends(route)):
            needs.append("new monitor")
        if network.identity(route) in taken:
            needs.append("second probe")
        usual = router.route(*_ends(route))
        if usual is None or usual.tied or usual.nodes != route.nodes:
            needs.append("pinned route")
        taken.add(network.identity(route))
        yield Addition(replace(route, name=name), needs)


def _unknowns(network: Network) -> Sparse:
    return sparse.eye_array(len(network.unknowns), format="csr")


def _ends(route: Route) -> tuple[str, str]:
    return route.nodes[0], route.nodes[-1]
