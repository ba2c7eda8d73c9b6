"""Published maps that networkx has no reader for, each turned into one of its graphs."""

import json
import re
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

import networkx as nx

from truemean.errors import InputError
from truemean.files.errors import quoted

# Keys of `graph.graph`: the attribute that routes follow by default, and that an edge's direction
# is only how the file lists it.
ROUTED_BY, AS_LISTED = "truemean.routed_by", "truemean.as_listed"

ROCKETFUEL_LINK = re.compile(r"(\S+)\s+(\S+)\s+([\d.eE+-]+)")
ROCKETFUEL_ROUTER = re.compile(r"(-?\d+)\s+(?:@\S+\s.*?->(.*?))?=\S*\s+r\d+")

_SNDLIB_LINK = re.compile(
    r"\S+\s+\(\s*(\S+)\s+([^\s)]+)\s*\)\s+(\S+)\s+\S+\s+(\S+)\s+(\S+)\s*\(.*\)"
)


def node_link(text: str) -> nx.Graph:
    """The JSON of networkx, D3 and NetJSON: a list of nodes, and one of links or edges."""
    try:
        data = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno} is not JSON: {error.msg}.") from None
    keys = [key for key in ("links", "edges") if key in data]
    if "nodes" not in data or len(keys) != 1:
        raise InputError("this JSON is not node-link: it needs 'nodes', and 'links' or 'edges'.")
    graph = nx.MultiDiGraph() if data.get("directed") is True else nx.MultiGraph()
    ids = [_id(node.get("id", node.get("name", k))) for k, node in enumerate(data["nodes"])]
    graph.add_nodes_from(zip(ids, data["nodes"], strict=True))
    if len(graph) < len(ids):
        raise InputError("two nodes have the same id.")
    # Older writers give a link's ends by their places in the list of nodes.
    by_place = not any(isinstance(node, int) for node in ids)
    places = dict(enumerate(ids)) if by_place else {}
    for number, link in enumerate(data[keys[0]], 1):
        ends = [_id(link.get(end)) for end in ("source", "target")]
        ends = [places.get(end, end) for end in ends]
        for end in ends:
            if end not in graph:
                raise InputError(f"link {number} ends at {quoted(str(end))}, which is no node.")
        graph.add_edges_from([(*ends, link)])
    return graph


def _id(given: Any) -> Any:
    return tuple(given) if isinstance(given, list) else given


def sndlib(text: str) -> nx.Graph:
    """SNDlib's native format, of which only the sections NODES and LINKS matter."""
    graph, section = nx.MultiGraph(), ""
    for number, line in _lines(text):
        if opened := re.fullmatch(r"([A-Z_]+)\s*\(", line):
            section = section or opened[1]
        elif line == ")":
            section = ""
        elif section == "NODES":
            graph.add_node(line.partition("(")[0].strip())
        elif section == "LINKS":
            if not (link := _SNDLIB_LINK.fullmatch(line)):
                raise InputError(f"line {number} is not an SNDlib link: {quoted(line)}.")
            _add_sndlib_link(graph, f"line {number}", *link.groups())
    if section in ("NODES", "LINKS"):
        raise InputError(f"the section {section} is not closed, so the file is cut short.")
    return _routed_by_cost(graph)


def sndlib_xml(text: str) -> nx.Graph:
    """The same networks in XML."""
    root, graph = ElementTree.fromstring(text), nx.MultiGraph()
    graph.add_nodes_from(node.attrib["id"] for node in root.iterfind(".//{*}nodes/{*}node"))
    tags = ("source", "target", "preInstalledModule/{*}capacity", "routingCost", "setupCost")
    for number, link in enumerate(root.iterfind(".//{*}links/{*}link"), 1):
        fields = (link.findtext(f"{{*}}{tag}", "0").strip() for tag in tags)
        _add_sndlib_link(graph, f"link {number}", *fields)
    return _routed_by_cost(graph)


def _add_sndlib_link(graph: nx.Graph, where: str, *fields: str) -> None:
    source, target, *numbers = fields
    for end in (source, target):
        if end not in graph:
            raise InputError(f"{where} has a link to {quoted(end)}, which is no node.")
    keys = ("capacity", "routing_cost", "setup_cost")
    graph.add_edge(source, target, **dict(zip(keys, map(float, numbers), strict=True)))


def _routed_by_cost(graph: nx.Graph) -> nx.Graph:
    """Many of the networks leave their routing costs at 0, which says nothing of routes."""
    if all(cost > 0 for *_, cost in graph.edges(data="routing_cost")):
        graph.graph[ROUTED_BY] = "routing_cost"
    return graph


def rocketfuel_links(text: str) -> nx.Graph:
    """Rocketfuel's weights.intra and latencies.intra: two routers and a number on each line."""
    graph = nx.MultiDiGraph(**{AS_LISTED: True})
    for number, line in _lines(text):
        if not (link := ROCKETFUEL_LINK.fullmatch(line)):
            raise InputError(f"line {number} is not two routers and a weight: {quoted(line)}.")
        graph.add_edge(link[1], link[2], weight=link[3])
    return graph


def rocketfuel_routers(text: str) -> nx.Graph:
    """Rocketfuel's .cch: a router's number and its neighbours. Those of other networks are left."""
    graph = nx.Graph()
    for number, line in _lines(text):
        if not (router := ROCKETFUEL_ROUTER.fullmatch(line)):
            raise InputError(f"line {number} is not a router and its neighbours: {quoted(line)}.")
        graph.add_edges_from((router[1], end) for end in re.findall(r"<(\d+)>", router[2] or ""))
    return graph


def _lines(text: str) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(text.split("\n"), 1):
        if line := line.partition("#")[0].strip(" \t\x1a"):
            yield number, line
