import networkx as nx
import numpy as np
import pytest

from tests.support import brute_force
from truemean.tomography import (
    Link,
    Network,
    Route,
    from_both_ends,
    paths_to_add,
    probers,
    select_paths,
    shortest_paths,
)


def safe(network, routes):
    design = network.design(routes).toarray()
    return brute_force.protected(design, 1, np.eye(design.shape[1]), np.array(probers(routes)))


def random_network(seed, directed):
    graph, rng = (
        nx.connected_watts_strogatz_graph(6, 4, 0.5, seed=seed),
        np.random.default_rng(seed),
    )
    edges = (graph.to_directed() if directed else graph).edges
    return Network([Link(f"n{a}", f"n{b}", rng.uniform(1, 4)) for a, b in edges], directed=directed)


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_added_paths_protect_every_link_against_a_host(seed, directed):
    network = random_network(seed, directed)
    routes = shortest_paths(network, network.nodes[:4])
    additions = paths_to_add(network, routes, hosts=True)
    assert additions
    assert not any("second probe" in each.needs for each in additions)
    assert safe(network, routes + [each.route for each in additions]).all()


@pytest.mark.parametrize("seed", range(3))
def test_a_selection_protects_as_much_against_a_host(seed):
    network = random_network(seed, directed=False)
    routes = from_both_ends(network, shortest_paths(network))
    chosen = select_paths(network, routes, hosts=True)
    assert len(chosen) < len(routes)
    assert safe(network, chosen).tolist() == safe(network, routes).tolist()


def test_no_path_helps_two_hosts():
    network = Network([Link("a", "b")])
    assert paths_to_add(network, shortest_paths(network), hosts=True) is None


def test_the_way_back_is_added_once_and_only_where_there_is_one():
    links = [Link("a", "b"), Link("b", "c"), Link("c", "a"), Link("c", "d")]
    routes = [Route(("a", "b"), "first"), Route(("a", "b"), "second"), Route(("c", "d"))]
    both = from_both_ends(Network(links), routes)
    assert [route.nodes for route in both[3:]] == [("b", "a"), ("d", "c")]
    assert from_both_ends(Network(links), both) == both
    assert from_both_ends(Network(links, directed=True), routes)[3:] == [Route(("b", "c", "a"))]
