"""Links and routes, and the problem that they make."""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from truemean.arrays import Sparse
from truemean.errors import InputError
from truemean.problem import MAX_MAGNITUDE, Problem

HOPS = "hops"  # in place of a weight's name: every link weighs 1
WEIGHTS = ("weight", "cost", "metric", "km", "distance", "dist", "length", "delay", "latency")


@dataclass(frozen=True)
class Link:
    """One link of a network.

    Attributes:
        weight: What shortest-path routing adds up. It says nothing of the delay.
        group: Links of one group share one mean delay.
        name: Default: "source-target".
    """

    source: str
    target: str
    weight: float = 1.0
    group: str | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        if self.source == self.target:
            raise InputError(f"a link leads from {self.source!r} to itself.")
        if not 0 <= self.weight <= MAX_MAGNITUDE:
            raise InputError(f"a weight must be finite, and zero or more, not {self.weight:g}.")


@dataclass(frozen=True)
class Route:
    """The nodes that one probe passes, in order.

    Attributes:
        name: The sensor's name. Default: "first_to_last".
        tied: Whether this is one of several equally short routes, so a router may take another.
    """

    nodes: tuple[str, ...]
    name: str | None = None
    tied: bool = False

    def __str__(self) -> str:
        return " > ".join(self.nodes)


class Network:
    """Nodes joined by links, at most one between any two nodes in each direction.

    Args:
        directed: Whether a link leads one way only. If not, it has one delay both ways.
        weight: What the links' weights are, for reports.

    Attributes:
        names: The links' names, which head the matrix's columns.
        unknowns: The groups' names, and those of the links that are in no group.
        basis: Takes the unknowns to the links; None if no link is in a group.
    """

    def __init__(
        self, links: Iterable[Link], *, directed: bool = False, weight: str = HOPS
    ) -> None:
        self.directed, self.weight = directed, weight
        self.links: list[Link] = []
        self._columns: dict[tuple[str, str], int] = {}
        for link in links:
            self._add(link)
        if not self.links:
            raise InputError("the network has no links.")
        self.nodes = sorted({node for ends in self._columns for node in ends})
        self.names = _distinct(
            [link.name for link in self.links],
            [f"{link.source}-{link.target}" for link in self.links],
            "link",
        )
        self.unknowns, self.basis = self._grouped()

    def _add(self, link: Link) -> None:
        ends = link.source, link.target
        if ends not in self._columns:
            self._columns[ends] = len(self.links)
            if not self.directed:
                self._columns[link.target, link.source] = len(self.links)
            self.links.append(link)
            return
        # Many tools list a link once from each end.
        earlier = self.links[self._columns[ends]]
        if replace(earlier, source=link.source, target=link.target) != link:
            fix = "A route of nodes cannot tell parallel links apart: put a node in one of them."
            if earlier.source != link.source:
                fix = "If each direction is a link of its own, give --directed."
            raise InputError(
                f"the link from {link.source!r} to {link.target!r} is listed twice, "
                f"with another weight, group or name. {fix}"
            )

    def _grouped(self) -> tuple[list[str], Sparse | None]:
        groups = {link.group for link in self.links} - {None}
        if not groups:
            return self.names, None
        places: dict[str, int] = {}
        columns = []
        for link, name in zip(self.links, self.names, strict=True):
            if link.group is None and name in groups:
                raise InputError(f"{name!r} names both a group and a link outside it.")
            columns.append(places.setdefault(link.group or name, len(places)))
        return list(places), sparse.eye_array(len(places), format="csr")[columns]

    def lookalikes(self) -> list[list[str]]:
        """The sets of nodes whose names are so alike that they may be meant as one."""
        alike = defaultdict(list)
        for node in self.nodes:
            alike[unicodedata.normalize("NFKC", node).casefold().rstrip(".,")].append(node)
        return [nodes for nodes in alike.values() if len(nodes) > 1]

    def crossed(self, route: Route) -> list[int]:
        """The places in `links` of the links on a route."""
        if len(route.nodes) < 2:
            raise InputError("a route needs two nodes or more.")
        try:
            return [self._columns[hop] for hop in pairwise(route.nodes)]
        except KeyError as error:
            source, target = error.args[0]
            raise InputError(f"no link leads from {source!r} to {target!r}.") from None

    def identity(self, route: Route, *, hosts: bool = False) -> tuple[str, ...]:
        """The same for routes that cross the same links in the same order, or its reverse.

        Where probers are `hosts`, the reverse is another host's word, and so another route.
        """
        return route.nodes if self.directed or hosts else min(route.nodes, route.nodes[::-1])

    def besides(
        self, probed: Iterable[Route], routes: Iterable[Route], *, hosts: bool = False
    ) -> list[Route]:
        """Those of `routes` that are not probed already."""
        taken = {self.identity(route, hosts=hosts) for route in probed}
        return [route for route in routes if self.identity(route, hosts=hosts) not in taken]

    def matrix(self, routes: Sequence[Route]) -> Sparse:
        """How often each route crosses each link."""
        crossed = [self.crossed(route) for route in routes]
        rows = np.repeat(np.arange(len(routes)), [len(links) for links in crossed])
        columns = np.array([link for links in crossed for link in links], dtype=np.intp)
        shape = len(routes), len(self.links)
        return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=shape)

    def design(self, routes: Sequence[Route]) -> Sparse:
        """How often each route crosses each unknown."""
        return self.matrix(routes) if self.basis is None else self.matrix(routes) @ self.basis

    def problem(self, routes: Sequence[Route], max_liars: int = 1, **settings: Any) -> Problem:
        """The problem with a sensor for each route. `settings` are further arguments to it."""
        return Problem(
            self.matrix(routes),
            max_liars,
            sensors=route_names(routes),
            columns=self.names,
            basis=self.basis,
            basis_columns=self.unknowns,
            links={
                name: (link.source, link.target)
                for name, link in zip(self.names, self.links, strict=True)
            },
            **settings,
        )


def probers(routes: Sequence[Route]) -> list[str]:
    """The node that probes each route. As a problem's `hosts`, they make each prober one liar."""
    return [route.nodes[0] for route in routes]


def route_names(routes: Sequence[Route]) -> list[str]:
    """A distinct name for each route."""
    defaults = [f"{route.nodes[0]}_to_{route.nodes[-1]}" for route in routes]
    return _distinct([route.name for route in routes], defaults, "path")


def _distinct(given: Sequence[str | None], defaults: Sequence[str], kind: str) -> list[str]:
    """The given names; where there is none, the default, with a number if it is taken."""
    taken = Counter(name for name in given if name is not None)
    for name, uses in taken.items():
        if uses > 1:
            raise InputError(f"{uses} {kind}s are named {name!r}.")
    names = []
    for own, default in zip(given, defaults, strict=True):
        name, number = own or default, 1
        while not own and name in taken:
            number += 1
            name = f"{default}_{number}"
        taken[name] = 1
        names.append(name)
    return names
