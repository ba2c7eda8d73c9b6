import networkx as nx
import numpy as np
import pytest

from truemean import InputError
from truemean.tomography import Link, Network, Route, routing, shortest_paths


@pytest.mark.parametrize("directed", [False, True])
def test_routes_are_shortest_and_know_their_ties_in_any_order_of_links(directed):
    graph, rng = nx.gnm_random_graph(12, 22, seed=0, directed=directed), np.random.default_rng(0)
    links = [Link(str(a), str(b), int(rng.integers(1, 4))) for a, b in graph.edges]
    routes = shortest_paths(Network(links, directed=directed))
    assert routes == shortest_paths(Network(links[::-1], directed=directed))

    weighted = type(graph)((x.source, x.target, {"weight": x.weight}) for x in links)
    joined = sum(len(nx.descendants(weighted, node)) for node in weighted)
    assert len(routes) == (joined if directed else joined // 2)
    for route in routes:
        best = list(nx.all_shortest_paths(weighted, route.nodes[0], route.nodes[-1], "weight"))
        assert list(route.nodes) in best
        assert route.tied == (len(best) > 1)
    assert {route.tied for route in routes} == {True, False}


def test_rounding_hides_no_tie():
    network = Network([Link("a", "b", 0.1), Link("b", "c", 0.2), Link("a", "c", 0.3)])
    assert shortest_paths(network, ["a", "c"])[0].tied


def test_weights_of_zero_still_give_routes():
    network = Network([Link("a", "b", 0), Link("b", "c", 0), Link("a", "c", 0)])
    assert [len(route.nodes) for route in shortest_paths(network)] == [2, 2, 2]


def test_monitors_must_be_nodes_and_not_too_many(monkeypatch):
    network = Network([Link("Bern", "Chur"), Link("Chur", "Sion")])
    with pytest.raises(InputError, match="Did you mean 'Bern'"):
        shortest_paths(network, ["Chur", "Bren"])
    monkeypatch.setattr(routing, "MOST_PATHS", 2)
    with pytest.raises(InputError, match="3 monitors make 3 paths"):
        shortest_paths(network)


def test_the_problem_counts_each_crossing_and_keeps_names_apart():
    network = Network([Link("a-b", "c"), Link("a", "b-c"), Link("c", "a")])
    problem = network.problem([Route(("a", "c", "a-b", "c")), Route(("a", "c"))])
    assert problem.matrix.toarray().tolist() == [[2, 0, 1], [0, 0, 1]]
    assert problem.sensors == ("a_to_c", "a_to_c_2")
    assert problem.links == {"a-b-c": ("a-b", "c"), "a-b-c_2": ("a", "b-c"), "c-a": ("c", "a")}
