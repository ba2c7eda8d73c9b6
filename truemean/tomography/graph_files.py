"""A network from a file that holds a graph, through networkx."""

import re
import warnings
from collections import Counter
from collections.abc import Callable, Hashable, Mapping
from pathlib import Path
from typing import Any

import networkx as nx

from truemean.errors import InputError, did_you_mean, listing
from truemean.files.errors import counted, located, quoted
from truemean.files.formats import beginning
from truemean.files.names import from_cell, keyword
from truemean.files.text import decoded, open_bytes, open_text
from truemean.tomography import maps
from truemean.tomography.network import HOPS, WEIGHTS, Link, Network

GRAPHS = "GraphML, GML, node-link JSON, SNDlib, Rocketfuel"
MAX_CHARACTERS = 50_000_000

_GML_START = re.compile(r"^\s*graph\s*\[", re.MULTILINE)


def read_graph(
    path: Path, weight: str | None, directed: bool, encoding: str | None
) -> Network | None:
    """The network, or None if the file is in none of the formats for graphs."""
    kind = _kind(path, encoding)
    if kind is None:
        return None
    try:
        graph = _parse(path, kind, encoding)
        if loops := list(nx.selfloop_edges(graph)):  # no path between two nodes crosses one
            graph.remove_edges_from(loops)
            names = _node_names(graph)
            nodes = listing([repr(names[node]) for node in dict(loops)])
            note = f"left out {counted(len(loops), 'link')} from a node to itself, at {nodes}."
            warnings.warn(f"{path}: {note}", stacklevel=3)
        return _network(graph, weight, directed)
    except InputError as error:
        raise located(error, str(path)) from None


def _kind(path: Path, encoding: str | None) -> str | None:
    if not (start := beginning(path, encoding).lstrip()):
        return None
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    lines = [line.strip() for line in start.split("\n") if line.strip() and line[0] != "#"] or [""]
    # A table without a header has such lines too, but not the names: "Paris,+France193".
    places = ",+" in start and maps.ROCKETFUEL_LINK.fullmatch(lines[0])
    signs = {
        "GraphML": "<graphml" in start or suffix == ".graphml",
        "node-link JSON": re.match(r'\{\s*"', start),
        "SNDlib": "?SNDlib" in lines[0] or "NODES (" in lines,
        "SNDlib XML": start.startswith("<") and "sndlib.zib.de" in start,
        "GML": _GML_START.search(start) or suffix == ".gml",
        "Rocketfuel routers": maps.ROCKETFUEL_ROUTER.fullmatch(lines[0]) or suffix == ".cch",
        "Rocketfuel links": places or suffix == ".intra",
    }
    return next((kind for kind, sign in signs.items() if sign), None)


def _gml(text: str) -> nx.Graph:
    # Published maps often repeat an edge without saying so, which networkx would refuse.
    return nx.parse_gml(_GML_START.sub(r"\g<0> multigraph 1 ", text, count=1), label=None)


_PARSERS: dict[str, Callable[[str], nx.Graph]] = {
    "GML": _gml,
    "node-link JSON": maps.node_link,
    "SNDlib": maps.sndlib,
    "SNDlib XML": maps.sndlib_xml,
    "Rocketfuel links": maps.rocketfuel_links,
    "Rocketfuel routers": maps.rocketfuel_routers,
}


def _parse(path: Path, kind: str, encoding: str | None) -> nx.Graph:
    try:
        with open_text(path, encoding) as file:
            text = file.read(MAX_CHARACTERS + 1)
        if len(text) > MAX_CHARACTERS:
            raise InputError(f"the graph is over the limit of {MAX_CHARACTERS:,} characters.")
        if kind == "GraphML":  # which declares its own encoding
            with open_bytes(path) as raw, warnings.catch_warnings(action="ignore"):
                return nx.read_graphml(raw)
        return _PARSERS[kind]("\n".join(map(decoded, text.split("\n"))))
    except InputError:
        raise
    except RecursionError:
        raise InputError(f"this {kind} is nested beyond the parser's limit.") from None
    except Exception as error:  # on a damaged file, the parsers raise nearly anything
        raise InputError(f"this is not readable {kind}: {quoted(str(error))}.") from None


def _network(graph: nx.Graph, weight: str | None, directed: bool) -> Network:
    if directed:
        graph = graph.to_directed()
    names, defaults = _node_names(graph), graph.graph.get("edge_default", {})
    edges = [(names[a], names[b], defaults | own) for a, b, own in graph.edges(data=True)]
    keys = {key for *_, attributes in edges for key in attributes}
    weight = _weight_key(keys, weight or graph.graph.get(maps.ROUTED_BY))
    links = [_link(*edge, weight) for edge in edges]
    one_way = directed or (graph.is_directed() and maps.AS_LISTED not in graph.graph)
    return Network(links, directed=one_way, weight=weight)


def _node_names(graph: nx.Graph) -> dict[Hashable, str]:
    """Each node's label, or else its id. Nodes that share a label have their ids put after it."""
    labels = {
        node: _text(own, "label") or _text(own, "name") or from_cell(str(node))
        for node, own in graph.nodes(data=True)
    }
    uses = Counter(labels.values())
    names = {
        node: label if uses[label] == 1 else from_cell(f"{label}_{node}")
        for node, label in labels.items()
    }
    if len(set(names.values())) < len(names):
        raise InputError("the nodes' labels are not distinct, even with their ids.")
    return names


def _weight_key(keys: set[str], asked: str | None) -> str:
    if asked is None:
        usual = (key for word in WEIGHTS for key in sorted(keys) if keyword(key) == word)
        return from_cell(next(usual, HOPS))
    if asked != HOPS and asked not in keys:
        raise InputError(f"no edge has the attribute {asked!r}.{did_you_mean(asked, keys)}")
    return asked


def _link(source: str, target: str, attributes: Mapping[str, Any], key: str) -> Link:
    try:
        weight = 1.0 if key == HOPS else float(attributes[key])
    except (KeyError, TypeError, ValueError, OverflowError):
        raise InputError(
            f"the edge from {source!r} to {target!r} has no number for {key!r}. "
            f"To use none, give --weight {HOPS}."
        ) from None
    return Link(source, target, weight, _text(attributes, "group"), _text(attributes, "name"))


def _text(attributes: Mapping[str, Any], key: str) -> str | None:
    text = " ".join(str(attributes.get(key, "")).split())
    return from_cell(text) if text else None
