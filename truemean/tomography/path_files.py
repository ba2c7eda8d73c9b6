"""Files of paths, and of monitors."""

import csv
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from truemean.errors import InputError
from truemean.files.errors import os_errors
from truemean.files.names import Names, keyword, to_cell
from truemean.files.table import Row, Table
from truemean.tomography.link_files import SOURCES, TARGETS
from truemean.tomography.network import Network, Route, route_names
from truemean.tomography.routing import Router

_NAMES = ("path", "name", "sensor")
_ROUTES = ("route", "nodes", "hops")
_MONITORS = ("monitor", "monitors", "node", "nodes", "name")
# What may stand between the nodes of a route, the least likely to be part of a name first.
_SEPARATORS = (r"\s+>\s+", r"\s*(?:-*>|→)\s*", r"\s*[,;|]\s*", r"\s+", r"\s*[-–]\s*")


def read_paths(path: str | Path, network: Network, *, encoding: str | None = None) -> list[Route]:
    """The paths in a table: routes like `a > b > c`, or pairs of `source,target` to be routed.

    A route may also take a cell for each node. A column headed `path` names the paths.
    """
    table = Table(path, (*_NAMES, *_ROUTES, *SOURCES, *TARGETS), encoding=encoding)
    return _PathTable(table, network).routes()


def write_paths(path: str | Path, routes: Sequence[Route]) -> None:
    """Write a CSV file that says who probes whom, and that `read_paths` reads back."""
    with os_errors(Path(path)), Path(path).open("w", encoding="utf-8", newline="") as file:
        plain = not any(mark in f"{route.name} {route}" for route in routes for mark in ";|")
        writer = csv.writer(
            file, lineterminator="\n", quoting=csv.QUOTE_MINIMAL if plain else csv.QUOTE_ALL
        )
        writer.writerow(["path", "source", "target", "route"])
        for name, route in zip(route_names(routes), routes, strict=True):
            nodes = [to_cell(node) for node in route.nodes]
            writer.writerow([to_cell(name), nodes[0], nodes[-1], " > ".join(nodes)])


def read_monitors(path: str | Path, network: Network, *, encoding: str | None = None) -> list[str]:
    """The nodes that a file names, one to a line."""
    table, nodes = Table(path, _MONITORS, encoding=encoding), Names(network.nodes, "node")
    rows = [*table.title, *table.head[len(table.title) :][:1], *table.ragged()]
    monitors: dict[str, None] = {}
    for row in rows:
        cells = [cell for cell in row.cells if cell]
        # A name with a space in it looks like two cells to a reader of tables.
        cells = cells if nodes.find(" ".join(cells)) is None else [" ".join(cells)]
        if row is rows[0] and nodes.find(cells[0]) is None and keyword(cells[0]) in _MONITORS:
            continue
        with table.at(row):
            monitors |= dict.fromkeys(network.nodes[nodes.index(cell)] for cell in cells)
    return list(monitors)


class _PathTable:
    def __init__(self, table: Table, network: Network) -> None:
        self.table, self.network = table, network
        self.nodes, self.router = Names(network.nodes, "node"), Router(network)
        self.name, self.route = table.find(*_NAMES), table.find(*_ROUTES)
        self.source, self.target = table.find(*SOURCES), table.find(*TARGETS)
        if (self.name, self.route, self.source, self.target) == (None,) * 4:
            table.start_at(0, is_header=False)
            self.route = 0
        elif self.source is not None or self.target is not None:
            self.source, self.target = table.require(*SOURCES), table.require(*TARGETS)
        elif self.route is None:
            self._find_unheaded_routes()

    def _find_unheaded_routes(self) -> None:
        """A lone column headed `path` holds routes, and the last of `name,path` does too."""
        table = self.table
        last = table.width - 1
        if table.find("path") != last:
            table.require(*_ROUTES)
        self.name, self.route = table.find("name", "sensor"), last

    def routes(self) -> list[Route]:
        table, routes = self.table, []
        lines: dict[str | None, int] = {}
        for row in table.ragged():
            name = (
                table.name(row, self.name)
                if self.name is not None and self._cell(row, self.name)
                else None
            )
            with table.at(row):
                if name and lines.setdefault(name, row.line) != row.line:
                    raise InputError(f"line {lines[name]} is also named {name!r}.")
                routes.append(replace(self._route(row), name=name))
                self.network.crossed(routes[-1])
        if not routes:
            raise table.error(table.header_line, "there are no paths below the header.")
        return routes

    def _route(self, row: Row) -> Route:
        nodes = tuple(self._node(cell) for cell in self._stops(row))
        if self.source is None or self.target is None:
            return Route(nodes)
        ends = self._node(self._cell(row, self.source)), self._node(self._cell(row, self.target))
        if not nodes:
            if any(row.cells[self.table.width :]):
                raise InputError("there are more cells than the header has.")
            if route := self.router.route(*ends):
                return route
            raise InputError(f"no route leads from {ends[0]!r} to {ends[1]!r}.")
        if ends != (nodes[0], nodes[-1]):
            raise InputError(f"the route does not lead from {ends[0]!r} to {ends[1]!r}.")
        return Route(nodes)

    def _stops(self, row: Row) -> list[str]:
        """The route's nodes, as they are spelt. In the last column, it may run on to the right."""
        if self.route is None:
            return []
        runs_on = not self.table.header or self.route == self.table.width - 1
        cells = [
            cell for cell in row.cells[self.route : None if runs_on else self.route + 1] if cell
        ]
        if len(cells) > 1 and not any(self.nodes.find(cell) is None for cell in cells):
            return cells
        text = " ".join(cells)
        spellings = [cells, *(re.split(mark, text) for mark in _SEPARATORS if text)]
        return max(spellings, key=self._plausibility)

    def _plausibility(self, stops: list[str]) -> tuple[bool, int]:
        known = sum(self.nodes.find(stop) is not None for stop in stops)
        return known == len(stops) > 1, known

    def _node(self, cell: str) -> str:
        return self.network.nodes[self.nodes.index(cell)]

    @staticmethod
    def _cell(row: Row, column: int) -> str:
        return "".join(row.cells[column : column + 1])
