import networkx as nx
import numpy as np
import pytest

from tests.support import brute_force
from truemean import InputError
from truemean.tomography import Link, Network, paths_to_add, select_paths, shortest_paths

AMPLE = {"time_limit": 600}


def random_network(seed, nodes=6, links=7):
    graph, rng = nx.gnm_random_graph(nodes, links, seed=seed), np.random.default_rng(seed)
    return Network(Link(f"n{a}", f"n{b}", rng.uniform(1, 4)) for a, b in graph.edges)


def safe(network, routes, liars=1):
    design = network.design(routes).toarray()
    return brute_force.protected(design, liars, np.eye(design.shape[1])).tolist()


@pytest.mark.parametrize("seed", range(4))
def test_a_selection_does_all_that_every_path_does(seed):
    network = random_network(seed, 8, 9)
    routes = shortest_paths(network)
    chosen = select_paths(network, routes, **AMPLE)
    assert len(chosen) < len(routes)
    assert any(safe(network, chosen))
    for liars in (0, 1):
        assert safe(network, chosen, liars) == safe(network, routes, liars)


def test_no_selected_path_can_be_spared():
    star = Network(Link("hub", leaf) for leaf in "abcde")
    chosen = select_paths(star, shortest_paths(star), **AMPLE)
    assert all(safe(star, chosen))
    assert not any(all(safe(star, chosen[:k] + chosen[k + 1 :])) for k in range(len(chosen)))


@pytest.mark.parametrize("seed", range(4))
def test_the_paths_to_add_protect_every_link(seed):
    network = random_network(seed)
    routes = shortest_paths(network, network.nodes[:3])
    more = [addition.route for addition in paths_to_add(network, routes, **AMPLE)]
    assert all(safe(network, routes + more))
    assert paths_to_add(network, routes + more, **AMPLE) == []
    assert len(network.problem(routes + more).sensors) == len(routes + more)


def test_monitors_at_hand_are_used_before_new_ones():
    star = Network(Link("hub", leaf) for leaf in "abcde")
    routes = shortest_paths(star, "abc")
    needs = [each.needs for each in paths_to_add(star, routes, monitors="de", **AMPLE)]
    assert needs
    assert not any(needs)
    assert all(each.needs == ["new monitor"] for each in paths_to_add(star, routes, **AMPLE))


def test_a_link_that_routing_avoids_needs_pinned_routes():
    network = Network([Link("a", "b"), Link("b", "c"), Link("a", "c", 9)])
    additions = paths_to_add(network, shortest_paths(network), **AMPLE)
    assert [each.needs for each in additions if each.route.nodes == ("a", "c")] == [
        ["pinned route"],
        ["second probe", "pinned route"],
        ["second probe", "pinned route"],
    ]


def test_a_group_lets_monitors_at_the_edge_see_what_they_otherwise_cannot():
    ends = [("a", "r"), ("r", "b"), ("r", "s"), ("s", "c"), ("s", "d")]
    plain = Network(Link(*pair) for pair in ends)
    grouped = Network(Link(*pair, group=None if pair == ("r", "s") else "edge") for pair in ends)
    routes = shortest_paths(plain, "abc")
    assert not any(safe(plain, routes, 0)[2:])
    assert paths_to_add(grouped, shortest_paths(grouped, "abcd"), 0, **AMPLE) == []
    assert grouped.problem(routes).unknowns == ("edge", "r-s")


def test_out_of_time_nothing_unproven_is_given():
    network = random_network(0)
    routes = shortest_paths(network)
    assert paths_to_add(network, routes[:3], time_limit=1e-9) is None
    with pytest.raises(InputError, match="--time-limit"):
        select_paths(network, routes, time_limit=1e-9)
