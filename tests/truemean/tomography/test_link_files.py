import networkx as nx
import pytest

from tests.support.spellings import SPELLINGS
from truemean import InputError
from truemean.tomography import Link, read_network

ROWS = [
    ["source", "target", "weight"],
    ["Bern", "Zürich", "1.5"],
    ["Zürich", "Chur", "1200.25"],
    ["Chur", "Bern", "4"],
]
LINKS = [Link(source, target, float(weight)) for source, target, weight in ROWS[1:]]


@pytest.fixture
def read(tmp_path):
    def read(content, name="links.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_network(tmp_path / name, **options)

    return read


def described(network):
    return {(frozenset((x.source, x.target)), x.weight, x.group) for x in network.links}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_way_of_saving_a_list_gives_its_links(read, spelling):
    assert read(SPELLINGS[spelling](ROWS)).links == LINKS


@pytest.mark.parametrize(
    ("text", "weights"),
    [
        ("a,b\nb,c\n", [1, 1]),
        ("a,b\nsrc,dst\nb,src\n", [1, 1, 1]),
        ("1 2 0.5\n2 3 7\n", [0.5, 7]),
        ("From,To,Length (km)\na,b,3\nb,c,0\n", [3, 0]),
        ("id,target,source,owner\n1,b,a,us\n2,c,b,them\n", [1, 1]),
        ("source,target,cost\na,b,2\nb,a,2\n", [2]),
    ],
)
def test_headers_and_weights_are_optional(read, text, weights):
    assert [link.weight for link in read(text).links] == weights


def test_the_weight_can_be_chosen(read):
    text = "source,target,km,ospf\na,b,3,10\n"
    found = [read(text, weight=weight) for weight in (None, "ospf", "hops")]
    assert [(n.weight, n.links[0].weight) for n in found] == [("km", 3), ("ospf", 10), ("hops", 1)]


def test_links_are_named_and_grouped(read):
    network = read("link,source,target,group\nL1,a,b,edge\n,b,c,\nL3,c,d,edge\n")
    assert (network.names, network.unknowns) == (["L1", "b-c", "L3"], ["edge", "b-c"])
    assert network.basis.toarray().tolist() == [[1, 0], [0, 1], [1, 0]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("source,target,Gbps\na,b,10\n", "line 1: .*--weight 'Gbps', or --weight hops"),
        ("sorce,target\na,b\n", "line 1: .*Should 'sorce' be 'source'"),
        ("start,end\na,b\nb,c\n", "line 1: no column is headed 'source'"),
        ("source,target,km\na,b,1\nb,c,\n", "line 3: the weight is missing"),
        ("source,target,km\na,b,-1\n", "line 2: a weight must be"),
        ("source,target,km\na,b,far\n", "line 2.*'far' is not a number"),
        ("source,target\na,b\nc,c\n", "line 3: a link leads from 'c' to itself"),
        ("source,target\na,\n", "line 2: a name is missing"),
        ("source,target,km\na,b,1\nb,a,2\n", "line 3: .*--directed"),
        ("source,target,km\na,b,1\na,b,2\n", "line 3: .*parallel links"),
        ("name,source,target\nL,a,b\nL,b,c\n", "links.csv: 2 links are named 'L'"),
        ("name,source,target,group\nL,a,b,\nM,b,c,L\n", "both a group and a link"),
        ("source,target\n", "no links"),
        ("a,b,1,2\n", "without a header"),
    ],
)
def test_a_bad_list_is_refused_with_its_line_and_cause(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@pytest.mark.parametrize("write", [nx.write_graphml, nx.write_gml])
@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph])
def test_graph_files_are_known_by_their_content(tmp_path, write, kind):
    graph = kind()
    graph.add_edge("New York", "Zürich", dist=6300.5, group="sea")
    graph.add_edge("Zürich", "Bern", dist=95)
    write(graph, tmp_path / "map.txt")
    network = read_network(tmp_path / "map.txt")
    assert (network.directed, network.weight) == (graph.is_directed(), "dist")
    assert described(network) == {
        (frozenset(("New York", "Zürich")), 6300.5, "sea"),
        (frozenset(("Zürich", "Bern")), 95, None),
    }


@pytest.mark.parametrize("declared", ["", "multigraph 1"])
def test_a_published_map_may_repeat_labels_and_edges(read, declared):
    nodes = "".join(f'node [ id {k} label "{name}" ]\n' for k, name in enumerate("ÅBB"))
    edges = "".join(f"edge [ source 0 target {k} ]\n" for k in (1, 1, 2))
    network = read(f"graph [ {declared}\n{nodes}{edges}]".encode("utf-16"), "zoo.gml")
    assert network.names == ["Å-B_1", "Å-B_2"]


@pytest.mark.parametrize(
    ("name", "text", "weight", "cause"),
    [
        ("a.graphml", "<graphml><graph>", None, "a.graphml: this is not readable GraphML"),
        ("a.gml", "graph [ node [", None, "a.gml: this is not readable GML"),
        ("a.gml", "graph [ node [ id 1 ] ]", None, "no links"),
        ("a.gml", 'edge [ source 1 target 2 cost "x" ]', None, "no number for 'cost'"),
        ("a.gml", "edge [ source 1 target 2 cost 1 ]", "cots", "Did you mean 'cost'"),
    ],
)
def test_a_bad_graph_file_is_refused(read, name, text, weight, cause):
    if text.startswith("edge"):
        text = f"graph [ node [ id 1 ] node [ id 2 ] {text} ]"
    with pytest.raises(InputError, match=cause):
        read(text, name, weight=weight)
