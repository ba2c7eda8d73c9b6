import gzip
import json

import networkx as nx
import pytest

from truemean import InputError
from truemean.tomography import read_network

PATH = nx.Graph([("x", "y", {"weight": 2}), ("y", "z", {"weight": 3})])
SNDLIB = """?SNDlib native format; type: network; version: 1.0
META (
  unit = MBITPERSEC
)
NODES (
  x ( 6.5 50.1 )
  y
  z ( 7 51 )
)
# <link_id> ( <source> <target> )
LINKS (
  L1 ( x y ) 0.00 0.00 2.00 0.00 ( 40.00 1.00 160.00 3.00 )
  L2 ( y z ) 0.00 0.00 3.00 0.00 ( )
)
DEMANDS (
  D1 ( x z ) 1 5.00 UNLIMITED
)
"""
XML_LINK = "<link><source>{}</source><target>{}</target><routingCost>{}</routingCost></link>"
MAPS = {
    "links.json": json.dumps(nx.node_link_data(PATH, edges="links")),
    "edges.json": json.dumps(nx.node_link_data(PATH, edges="edges"), indent=1),
    "places.json": json.dumps(
        {
            "nodes": [{"name": name} for name in "xyz"],
            "links": [{"source": k, "target": k + 1, "weight": k + 2} for k in (0, 1)],
        }
    ),
    "native.txt": SNDLIB,
    "sndlib.xml": '<network xmlns="http://sndlib.zib.de/network"><nodes><node id="x"/>'
    f'<node id="y"/><node id="z"/></nodes><links>{XML_LINK.format(*"xy2")}'
    f"{XML_LINK.format(*'yz3')}</links></network>",
    "weights.intra": "x y 2\ny x 2\ny z 3\nz y 3\n",
}


def links(tmp_path, text, name="map", **options):
    (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    network = read_network(tmp_path / name, **options)
    return [(link.source, link.target, link.weight) for link in network.links]


@pytest.mark.parametrize("name", MAPS)
def test_every_format_gives_the_same_network(tmp_path, name):
    plain = links(tmp_path, MAPS[name], name)
    assert plain == [("x", "y", 2), ("y", "z", 3)]
    assert links(tmp_path, gzip.compress(MAPS[name].encode("utf-16")), f"{name}.gz") == plain


def test_routing_costs_of_zero_are_no_weights(tmp_path):
    assert links(tmp_path, SNDLIB.replace("2.00", "0.00")) == [("x", "y", 1), ("y", "z", 1)]


def test_rocketfuel_is_known_by_its_names_and_may_differ_by_direction(tmp_path):
    ends = "Oslo,+Norway7", "Bergen,+Norway9"
    text = "{0} {1} 2\n{1} {0} 2.5\n".format(*ends)
    with pytest.raises(InputError, match="--directed"):
        links(tmp_path, text)
    assert links(tmp_path, text, directed=True) == [(*ends, 2), (*ends[::-1], 2.5)]


def test_rocketfuel_routers(tmp_path):
    text = "1 @Oslo,+Norway + bb\t(1) &1 -> <2> {-5} =a.example r0\n"
    text += "2 @? (2) -> <1> <3> =b.example! r1\n-5 =c.example r2\n"
    assert links(tmp_path, text) == [("1", "2", 1), ("2", "3", 1)]


def test_a_graphs_loop_is_left_out_with_a_note(tmp_path):
    text = "\n".join(nx.generate_gml(nx.Graph([("x", "y"), ("y", "y")])))
    with pytest.warns(UserWarning, match="1 link from a node to itself, at 'y'"):
        assert links(tmp_path, text) == [("x", "y", 1)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"nodes": [{"id": "x"}], "links": [{"source": "x", "target": "w"}]}', "'w', which is no"),
        ('{"nodes": []}', "not node-link"),
        ('{"nodes": [\n,', "line 2 is not JSON"),
        ('{"nodes": ' + "[" * 100_000, "nested"),
        (SNDLIB.replace("( y z )", "( y w )"), "line 13 .*'w'"),
        (SNDLIB.partition("  L2")[0], "cut short"),
        ("graph net {\n x -- y\n}\n", "Graphviz.*GraphML, GML, node-link JSON, SNDlib"),
    ],
    ids=range(7),
)
def test_what_is_no_map_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=f"map.*{message}"):
        links(tmp_path, text)
