"""A network from a GraphML or GML file, through networkx."""

import re
import warnings
from collections import Counter
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import networkx as nx

from truemean.errors import InputError, did_you_mean
from truemean.files.errors import located, os_errors, quoted
from truemean.files.names import from_cell, keyword
from truemean.files.sheets import signature
from truemean.files.text import decoded, open_text
from truemean.tomography.network import HOPS, WEIGHTS, Link, Network

_GML_START = re.compile(r"^\s*graph\s*\[", re.MULTILINE)


def read_graph(
    path: Path, weight: str | None, directed: bool, encoding: str | None
) -> Network | None:
    """The network, or None if the file is neither GraphML nor GML."""
    kind = _kind(path, encoding)
    if kind is None:
        return None
    try:
        graph = _parse(path, kind, encoding)
        return _network(graph.to_directed() if directed else graph, weight)
    except InputError as error:
        raise located(error, str(path)) from None


def _kind(path: Path, encoding: str | None) -> str | None:
    if not signature(path):
        return None
    with os_errors(path), open_text(path, encoding) as file:
        start = file.read(4096)
    if "<graphml" in start or path.suffix.lower() == ".graphml":
        return "GraphML"
    return "GML" if _GML_START.search(start) or path.suffix.lower() == ".gml" else None


def _parse(path: Path, kind: str, encoding: str | None) -> nx.Graph:
    try:
        if kind == "GraphML":
            with path.open("rb") as raw, warnings.catch_warnings(action="ignore"):
                return nx.read_graphml(raw)
        with open_text(path, encoding) as file:
            text = "".join(map(decoded, file))
        # Published maps often repeat an edge without saying so, which networkx would refuse.
        text = _GML_START.sub(r"\g<0> multigraph 1 ", text, count=1)
        return nx.parse_gml(text, label=None)
    except InputError:
        raise
    except Exception as error:  # on a damaged file, the parsers raise nearly anything
        raise InputError(f"this is not readable {kind}: {quoted(str(error))}.") from None


def _network(graph: nx.Graph, weight: str | None) -> Network:
    names, defaults = _node_names(graph), graph.graph.get("edge_default", {})
    edges = [(names[a], names[b], defaults | own) for a, b, own in graph.edges(data=True)]
    weight = _weight_key({key for *_, attributes in edges for key in attributes}, weight)
    links = [_link(*edge, weight) for edge in edges]
    return Network(links, directed=graph.is_directed(), weight=weight)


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
