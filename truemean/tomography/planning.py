"""Which paths to probe: the few that are enough, and those that are missing."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np
from scipy import sparse

from truemean.arrays import Indices, Mask, Sparse
from truemean.certificate.advice import Cover
from truemean.certificate.budget import Budget
from truemean.certificate.protection import survey
from truemean.errors import InputError
from truemean.tomography.network import Network, Route, probers, route_names
from truemean.tomography.routing import (
    MOST_PATHS,
    Router,
    detours,
    from_both_ends,
    pair_count,
    shortest_paths,
)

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
    hosts: bool = False,
    time_limit: float = TIME_LIMIT,
    progress: Progress = None,
) -> list[Route]:
    """A few of the routes, which protect and determine every link that all of them do.

    Given the time, none of them can be spared. There may still be a smaller set. With `hosts`,
    all the paths of one prober count as one liar.
    """
    budget = Budget(time_limit, time.monotonic, progress)
    pool, targets = network.design(routes), _unknowns(network)
    groups = _groups(network, routes) if hosts else None
    chosen: list[int] = []
    for liars, fraction in ((max_liars, 0.8), (0, 1)):
        rest, more = np.setdiff1d(np.arange(len(routes)), chosen), None
        with budget.stage("Selecting paths", fraction):
            goals = targets[survey(pool, liars, targets, groups, stop=budget.spent).protected]
            for rows, safe in Cover(
                pool[chosen],
                pool[rest],
                liars,
                goals,
                reuse=False,
                budget=budget,
                groups=None if groups is None else groups[chosen],
                pool_groups=None if groups is None else groups[rest],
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
    hosts: bool = False,
    time_limit: float = TIME_LIMIT,
    progress: Progress = None,
) -> list[Addition] | None:
    """Paths with which every link is protected, the easiest to set up first.

    None if time runs out, or if there are too few hosts. `monitors` are those that there are
    besides the routes' ends. With `hosts`, all the paths of one prober count as one liar.
    """
    budget = Budget(time_limit, time.monotonic, progress)
    ends = {*monitors, *(node for route in routes for node in _ends(route))}
    everything = list(routes)
    safe = _protected(network, everything, max_liars, hosts)
    pools = (_pools_for_hosts if hosts else _pools)(network, everything, sorted(ends))
    while not safe.all():
        if (offer := next(pools, None)) is None:
            return None
        pool, reuse = offer
        design, rows, chosen = network.design(everything), network.design(pool), []
        groups = _groups(network, everything + pool) if hosts else None
        with budget.stage("Paths to add", 0.8):
            for fewer in _covers(
                design, rows, groups, max_liars, _unknowns(network)[~safe], reuse, budget
            ):
                chosen = fewer
        if chosen:
            everything += [pool[row] for row in chosen]
            safe = _protected(network, everything, max_liars, hosts)
    return list(_additions(network, everything, len(routes), ends, hosts))


def _protected(network: Network, routes: list[Route], max_liars: int, hosts: bool) -> Mask:
    groups = _groups(network, routes) if hosts else None
    return survey(network.design(routes), max_liars, _unknowns(network), groups).protected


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


def _pools_for_hosts(
    network: Network, probed: list[Route], monitors: list[str]
) -> Iterator[tuple[list[Route], bool]]:
    """As `_pools`. A second probe adds nothing from the same host, only from the far end."""
    for ends in (monitors, network.nodes):
        if len(ends) * (len(ends) - 1) <= MOST_PATHS:
            routes = from_both_ends(network, shortest_paths(network, ends))
            yield network.besides(probed, routes, hosts=True), False
    if 2 * len(network.nodes) * len(network.links) <= MOST_PATHS:
        yield network.besides(probed, detours(network), hosts=True), False


def _covers(
    design: Sparse,
    pool: Sparse,
    groups: Indices | None,
    max_liars: int,
    targets: Sparse,
    reuse: bool,
    budget: Budget,
) -> Iterator[list[int]]:
    """Ever fewer rows of the pool, which protect those of the targets that it can.

    `groups` are those of the design's rows, and then of the pool's.
    """
    # With enough copies of its rows, a pool protects all that it determines.
    liars = 0 if reuse else max_liars
    goals = survey(
        sparse.vstack((design, pool)), liars, targets, groups, stop=budget.spent
    ).protected
    own, offered = (None, None) if groups is None else np.split(groups, [design.shape[0]])
    if goals.any():
        for rows, _ in Cover(
            design,
            pool,
            max_liars,
            targets[goals],
            reuse=reuse,
            budget=budget,
            groups=own,
            pool_groups=offered,
        ):
            yield rows


def _additions(
    network: Network, routes: list[Route], first: int, monitors: set[str], hosts: bool
) -> Iterator[Addition]:
    router, names = Router(network), route_names(routes)
    taken = {network.identity(route, hosts=hosts) for route in routes[:first]}
    for route, name in zip(routes[first:], names[first:], strict=True):
        needs: list[Need] = []
        if not monitors.issuperset(_ends(route)):
            needs.append("new monitor")
        if network.identity(route, hosts=hosts) in taken:
            needs.append("second probe")
        usual = router.route(*_ends(route))
        if usual is None or usual.tied or usual.nodes != route.nodes:
            needs.append("pinned route")
        taken.add(network.identity(route, hosts=hosts))
        yield Addition(replace(route, name=name), needs)


def _groups(network: Network, routes: Sequence[Route]) -> Indices:
    numbers = {node: number for number, node in enumerate(network.nodes)}
    return np.array([numbers[node] for node in probers(routes)], dtype=np.intp)


def _unknowns(network: Network) -> Sparse:
    return sparse.eye_array(len(network.unknowns), format="csr")


def _ends(route: Route) -> tuple[str, str]:
    return route.nodes[0], route.nodes[-1]
