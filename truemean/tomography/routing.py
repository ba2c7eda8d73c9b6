"""Shortest-path routing, as OSPF and IS-IS do it. The order of a file's lines never matters."""

import math
from collections.abc import Sequence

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
