"""A network from a table of links."""

import math
from collections.abc import Iterator
from pathlib import Path

from truemean.errors import InputError
from truemean.files.errors import located, quoted
from truemean.files.formats import FormatError
from truemean.files.names import keyword
from truemean.files.numbers import MISSING, is_number
from truemean.files.table import Row, Table
from truemean.tomography.graph_files import GRAPHS, read_graph
from truemean.tomography.network import HOPS, WEIGHTS, Link, Network

SOURCES = ("source", "from", "src", "node1", "node a")
TARGETS = ("target", "to", "dst", "destination", "node2", "node b")


def read_network(
    path: str | Path,
    *,
    weight: str | None = None,
    directed: bool = False,
    encoding: str | None = None,
) -> Network:
    """The network in a table of `source,target[,weight]`, or in a file that holds a graph.

    That is GraphML, GML, node-link JSON, SNDlib or Rocketfuel. A graph's link from a node to
    itself is left out, with a warning.

    Args:
        weight: The column or edge attribute that routes follow, or "hops". Default: the one with
            a usual name, like weight, cost or km.
        directed: Whether a table's links lead one way only. A graph file says so itself; if it
            is undirected, this makes two links of each edge.
        encoding: The file's code page, if it is not Unicode.
    """
    if network := read_graph(Path(path), weight, directed, encoding):
        return network
    try:
        table = Table(path, (*SOURCES, *TARGETS, *WEIGHTS), encoding=encoding)
    except FormatError as error:
        raise error.besides(GRAPHS) from None
    return _LinkTable(table, weight).network(directed)


class _LinkTable:
    def __init__(self, table: Table, weight: str | None) -> None:
        self.table = table
        self._line: int | None = None
        if self._has_header():
            self.source, self.target = table.require(*SOURCES), table.require(*TARGETS)
        else:
            self._start_without_header()
        self.group, self.name = table.find("group"), table.find("link", "name")
        self.weight = self._weight_column(weight)

    def network(self, directed: bool) -> Network:
        table = self.table
        weight = HOPS if self.weight is None else "weight"
        if self.weight is not None and table.header:
            weight = table.name(Row(table.header_line, table.header), self.weight)
        links = {row.line: self._link(row) for row in table}
        try:
            return Network(self._in_turn(links), directed=directed, weight=weight)
        except InputError as error:
            if self._line is None:
                raise located(error, str(table.path)) from None
            raise table.error(self._line, str(error)) from None

    def _in_turn(self, links: dict[int, Link]) -> Iterator[Link]:
        """The links, keeping track of the line that an error would be about."""
        for line, link in links.items():
            self._line = line
            yield link
        self._line = None

    def _has_header(self) -> bool:
        """Whether the row taken for a header is one. A link shows by its nodes coming again."""
        table = self.table
        above = [row.cells for row in table.title if row.width == table.width]
        if table.find(*SOURCES) is None or table.find(*TARGETS) is None:
            above.append(table.header)
        doubtful = {cell for cells in above for cell in cells[:2]}
        return bool(table.header) and all(
            doubtful.isdisjoint(row.cells[:2]) for row in table.ragged()
        )

    def _start_without_header(self) -> None:
        table = self.table
        table.start_at(
            next(k for k, row in enumerate(table.head) if row.width >= min(table.width, 2)),
            is_header=False,
        )
        self.source, self.target = 0, 1
        if not 2 <= table.width <= 3:
            raise table.error(
                table.header_line,
                "without a header, a line must hold a source, a target and perhaps a weight.",
            )

    def _weight_column(self, asked: str | None) -> int | None:
        table = self.table
        if asked is not None:
            return None if asked == HOPS else table.require(asked)
        if not table.header:
            return 2 if table.width == 3 else None
        if (usual := table.find(*WEIGHTS)) is not None:
            return usual
        for column, heading in enumerate(table.header):
            cells = ("".join(row.cells[column : column + 1]) for row in table.first_rows)
            used = column in (self.source, self.target, self.group, self.name)
            if not used and keyword(heading) != "id" and any(map(is_number, cells)):
                raise table.error(
                    table.header_line,
                    f"the numbers under {quoted(heading)} may or may not be what routes follow. "
                    f"Give --weight {quoted(heading)}, or --weight {HOPS}.",
                )
        return None

    def _link(self, row: Row) -> Link:
        table = self.table
        source, target = table.name(row, self.source), table.name(row, self.target)
        weight = 1.0 if self.weight is None else table.number(row, self.weight)
        if math.isnan(weight):
            raise table.error(row, f"the weight is missing. To use none, give --weight {HOPS}.")
        group, name = self._optional(row, self.group), self._optional(row, self.name)
        with table.at(row):
            return Link(source, target, weight, group, name)

    def _optional(self, row: Row, column: int | None) -> str | None:
        if column is None or row.cells[column].lower() in MISSING:
            return None
        return self.table.name(row, column)
