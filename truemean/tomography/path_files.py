"""Files of paths, and of monitors."""

import csv
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from truemean.errors import InputError
from truemean.files.errors import os_errors, quoted
from truemean.files.names import Names, from_cell, keyword, to_cell
from truemean.files.table import Row, Table
from truemean.tomography.link_files import SOURCES, TARGETS
from truemean.tomography.network import Network, Route, route_names
from truemean.tomography.routing import Router

_NAMES = ("path", "name", "sensor")
_ROUTES = ("route", "nodes", "hops")
_HEADINGS = {keyword(word) for word in (*_NAMES, *_ROUTES, *SOURCES, *TARGETS)}
_MONITORS = ("monitor", "monitors", "node", "nodes", "name")
# What may stand between the nodes of a route, the least likely to be part of a name first.
_SEPARATORS = (r"\s+>\s+", r"\s*(?:-*>|→)\s*", r"\s*[,;|]\s*", r"\s+", r"\s*[-–]\s*")


def read_paths(path: str | Path, network: Network, *, encoding: str | None = None) -> list[Route]:
    """The paths in a table: routes like `a > b > c`, or pairs of `source,target` to be routed.

    A route may also take a cell for each node. A column headed `path` names the paths.
    """
    return _PathTable(Table(path, encoding=encoding), network).routes()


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
    table, nodes = Table(path, encoding=encoding), Names(network.nodes, "node")
    headed = (
        k
        for k, row in enumerate(table.head)
        if row.width == 1
        and keyword(row.cells[0]) in _MONITORS
        and nodes.find(row.cells[0]) is None
    )
    header = next(headed, None)
    table.start_at(header or 0, is_header=header is not None)
    monitors: dict[str, None] = {}
    for row in table.ragged():
        cells = [cell for cell in row.cells if cell]
        # A name with a space in it looks like two cells to a reader of tables.
        cells = cells if nodes.find(" ".join(cells)) is None else [" ".join(cells)]
        with table.at(row):
            monitors |= dict.fromkeys(network.nodes[nodes.index(cell)] for cell in cells)
    if not monitors:
        raise table.error(table.header_line, "there are no monitors below the header.")
    return list(monitors)


class _PathTable:
    def __init__(self, table: Table, network: Network) -> None:
        self.table, self.network = table, network
        self.nodes, self.router = Names(network.nodes, "node"), Router(network)
        # Routes are ragged, so the rows' widths say nothing of where the table begins.
        header = next((k for k, row in enumerate(table.head) if self._is_header(row)), None)
        table.start_at(header or 0, is_header=header is not None)
        self.name, self.route = table.find(*_NAMES), table.find(*_ROUTES)
        self.source, self.target = table.find(*SOURCES), table.find(*TARGETS)
        if header is None:
            self.route = 0
        elif self.source is not None or self.target is not None:
            self.source, self.target = table.require(*SOURCES), table.require(*TARGETS)
            if self.route is None:
                self._refuse_stray_routes()
        elif self.route is None:
            # A lone column headed `path` holds routes, and so does the last of `name,path`.
            if table.find("path") != table.width - 1:
                table.require(*_ROUTES)
            self.name, self.route = table.find("name", "sensor"), table.width - 1

    def _is_header(self, row: Row) -> bool:
        cells = [cell for cell in row.cells if cell]
        headings = sum(keyword(cell) in _HEADINGS for cell in cells)
        return 2 * headings >= min(len(cells), 4) and self._known(cells) < len(cells)

    def _refuse_stray_routes(self) -> None:
        """Pairs are about to be routed, which would be wrong if another column has the routes."""
        table = self.table
        for column in sorted(set(range(table.width)) - {self.source, self.target}):
            for row in table.first_rows:
                stops = self._split([self._cell(row, column)])
                if self._known(stops) == len(stops) > 2 * (column == self.name):
                    heading = quoted(table.header[column])
                    raise table.error(
                        row,
                        f"the column {heading} holds nodes. If it has the routes, head it 'route'.",
                    )

    def routes(self) -> list[Route]:
        table, routes = self.table, []
        lines: dict[str, int] = {}
        for row in table.ragged():
            with table.at(row):
                name = from_cell(cell) if (cell := self._cell(row, self.name)) else None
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
        return self._split(row.cells[self.route : None if runs_on else self.route + 1])

    def _split(self, cells: list[str]) -> list[str]:
        """The first way to part the cells that gives only nodes; else the one that gives most."""
        best = cells = [cell for cell in cells if cell]
        for separator in _SEPARATORS:
            if not cells or self._known(best) == len(best):
                break
            stops = re.split(separator, " ".join(cells))
            if self._known(stops) == len(stops) or self._known(stops) > self._known(best):
                best = stops
        return best

    def _known(self, stops: list[str]) -> int:
        return sum(self.nodes.find(stop) is not None for stop in stops)

    def _node(self, cell: str) -> str:
        return self.network.nodes[self.nodes.index(cell)]

    @staticmethod
    def _cell(row: Row, column: int | None) -> str:
        return "" if column is None else "".join(row.cells[column : column + 1])
