"""Shortest-path routing, as OSPF and IS-IS do it. The order of a file's lines never matters."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import product

import networkx as nx

from truemean.errors import InputError, did_you_mean
from truemean.tomography.network import Network, Route

MOST_PATHS = 100_000


class Router:
    """Finds shortest routes. Of equally short ones, it takes the first by the nodes' names."""

    def __init__(self, network: Network) -> None:
        # In whole numbers, 0.1 + 0.2 ties with 0.3; and a weight of zero still counts as a hop.
        heaviest = max(max(link.weight for link in network.links), 1e-100)
        scale = 10.0 ** (12 - math.ceil(math.log10(heaviest)))
        self._graph = nx.DiGraph() if network.directed else nx.Graph()
        self._graph.add_weighted_edges_from(
            (link.source, link.target, max(round(link.weight * scale), 1)) for link in network.links
        )
        self._source: str | None = None
        self._before: dict[str, list[str]] = {}

    def route(self, source: str, target: str) -> Route | None:
        """The shortest route, if there is any. Calls in a row with one source are cheap."""
        if source != self._source:
            self._before = nx.dijkstra_predecessor_and_distance(self._graph, source)[0]
            self._source = source
        if target not in self._before:
            return None
        nodes, tied = [target], False
        while choices := self._before[nodes[-1]]:
            nodes.append(min(choices))
            tied |= len(choices) > 1
        return Route(tuple(reversed(nodes)), tied=tied)


def pair_count(network: Network, monitors: int) -> int:
    """How many paths so many monitors could probe."""
    return monitors * (monitors - 1) // (1 if network.directed else 2)


def shortest_paths(network: Network, monitors: Sequence[str] | None = None) -> list[Route]:
    """A route for each pair of monitors that can reach each other. Default: all the nodes.

    In a directed network, each direction is a pair of its own.
    """
    ends = network.nodes if monitors is None else sorted(set(monitors))
    for name in sorted(set(ends) - set(network.nodes)):
        raise InputError(f"No node is named {name!r}.{did_you_mean(name, network.nodes)}")
    if (count := pair_count(network, len(ends))) > MOST_PATHS:
        raise InputError(
            f"{len(ends):,} monitors make {count:,} paths, and the limit is {MOST_PATHS:,}. "
            "Name fewer monitors, or give the paths."
        )
    router = Router(network)
    return [
        route
        for source in ends
        for target in ends
        if (source != target if network.directed else source < target)
        and (route := router.route(source, target))
    ]


def from_both_ends(network: Network, routes: Sequence[Route]) -> list[Route]:
    """The routes, and then the way back along each that is not probed from its far end already.

    In a directed network the way back is the shortest route, if there is any.
    """
    if network.directed:
        router, joined = Router(network), {(route.nodes[0], route.nodes[-1]) for route in routes}
        pairs = sorted({(target, source) for source, target in joined} - joined)
        return [*routes, *filter(None, (router.route(*pair) for pair in pairs))]
    back = {route.nodes: Route(route.nodes[::-1], tied=route.tied) for route in routes}
    return [*routes, *network.besides(routes, back.values(), hosts=True)]


def detours(network: Network) -> list[Route]:
    """From each node, the shortest route to every other, and that route with one more link.

    The two differ by that link, so each node's routes alone determine every link that it reaches.
    """
    onward = defaultdict(list)
    for link in network.links:
        onward[link.source].append(link.target)
        if not network.directed:
            onward[link.target].append(link.source)
    router, found = Router(network), dict[tuple[str, ...], Route]()
    for source, target in product(network.nodes, repeat=2):
        if route := router.route(source, target):
            found[route.nodes] = route
            for node in sorted(onward[target]):
                if network.directed or node not in route.nodes:
                    found.setdefault((*route.nodes, node), Route((*route.nodes, node)))
    return [route for route in found.values() if len(route.nodes) > 1]
