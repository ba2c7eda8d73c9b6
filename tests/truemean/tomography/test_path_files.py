import pytest

from tests.support.spellings import SPELLINGS
from truemean import InputError
from truemean.tomography import Link, Network, Route, read_monitors, read_paths, write_paths

NETWORK = Network(
    Link(*ends) for ends in [("a", "b"), ("b", "c"), ("c", "d"), ("d", "New York"), ("x", "y")]
)


@pytest.fixture
def read(tmp_path):
    def read(content, reader=read_paths):
        path = tmp_path / "paths.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return reader(path, NETWORK)

    return read


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_way_of_saving_a_file_gives_its_paths(read, spelling):
    rows = [["path", "route"], ["Zürich", "a>b>c"], ["back", "c>b"]]
    expected = [Route(("a", "b", "c"), "Zürich"), Route(("c", "b"), "back")]
    assert read(SPELLINGS[spelling](rows)) == expected


@pytest.mark.parametrize(
    "text",
    [
        'a b c\nc d "New York"\n',
        "a,b,c\nc,d,New York\n",
        "a > b > c\nc > d > New York\n",
        "route\na -> b -> c\nc -> d -> New York\n",
        "path\na→b→c\nC→D→new york\n",
        "name,path\np,a-b-c\nq,c-d-New York\n",
        "path,nodes\np,a,b,c\nq,c,d,New York\n",
        'path,route,note\np,"a, b, c",old\nq,"c, d, New York",\n',
        "source,target\na,c\nc,New York\n",
        "source,target,route\na,c,\nc,New York,c > d > New York\n",
    ],
)
def test_ways_to_spell_a_route(read, text):
    assert [route.nodes for route in read(text)] == [("a", "b", "c"), ("c", "d", "New York")]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("path,route\np,a > b\nq,a > c\n", "line 3: no link leads from 'a' to 'c'"),
        ("path,route\np,d > New Yrok\n", "line 2: no node is named 'New Yrok'. Did you mean"),
        ("path,route\np,a\n", "line 2: a route needs two nodes"),
        ("path,route\np,\n", "line 2: a route needs two nodes"),
        ("path,route\np,a b\np,b c\n", "line 3: line 2 is also named 'p'"),
        ("source,target\na,x\n", "line 2: no route leads from 'a' to 'x'"),
        ("source,target\na,b,c\n", "line 2: there are more cells"),
        ("source,target,route\na,d,a b c\n", "line 2: the route does not lead from 'a' to 'd'"),
        ("path,rout\np,a b\n", "Should 'rout' be 'route'"),
        ("path,source,target,rout\np,a,c,a b c\n", "line 2: the column 'rout' holds nodes"),
        ("source,target,path\na,c,a b c\n", "line 2: the column 'path' holds nodes"),
        ("path,route\n", "no paths"),
    ],
)
def test_a_bad_file_is_refused_with_its_line_and_cause(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_written_paths_read_back_whatever_the_names(tmp_path):
    nodes = ("=1+1", "<b>", "a,b;c", 'say "hi"', "7", "a-b", "é è")
    network = Network(Link(*nodes[k : k + 2]) for k in range(len(nodes) - 1))
    routes = [Route(nodes, "@all"), Route(nodes[4:1:-1], "p")]
    write_paths(tmp_path / "paths.csv", routes)
    assert read_paths(tmp_path / "paths.csv", network) == routes
    assert ",=" not in (tmp_path / "paths.csv").read_text().replace('"', "")


@pytest.mark.parametrize("text", ["a\nNew York\n", "Monitor\nA\nNew York\na\n", "a, New York\n"])
def test_monitors(read, text):
    assert read(text, read_monitors) == ["a", "New York"]


def test_a_misspelt_first_monitor_is_not_taken_for_a_header(read):
    with pytest.raises(InputError, match="line 1: no node is named 'aa'"):
        read("aa\nb\n", read_monitors)
