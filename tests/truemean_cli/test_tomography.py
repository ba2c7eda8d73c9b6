import json

import numpy as np
import pytest
from typer.testing import CliRunner

import truemean
from tests.support.backbone import Backbone
from truemean import InputError
from truemean_cli.tomography import app

STAR = "source,target\n" + "".join(f"[b]hub,{leaf}\n" for leaf in "abcde")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "star.csv").write_text(STAR)
    return tmp_path


def run(*words):
    env = {"COLUMNS": "200"}
    result = CliRunner().invoke(app, list(map(str, words)), env=env, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout) if "--json" in words else result.stdout


def test_writes_a_problem_with_its_links_and_settings():
    said = run("star.csv", "--out", "net", "--tolerance", 0.5, "--half-life", "1m")
    problem = truemean.load("net/problem.toml")
    assert "every link is protected" in said
    assert "[b]hub-a" in said
    assert problem.design.shape == (15, 5)
    assert problem.links["[b]hub-a"] == ("[b]hub", "a")
    assert (problem.tolerance[0], problem.half_life) == (0.5, 60)


def test_following_the_advice_protects_every_link(folder):
    assert "Add " in run("star.csv", "--monitors", "a,b,c", "--out", "net")
    files = ["--paths", "net/paths.csv", "--paths", "net/paths-to-add.csv"]
    report = run("star.csv", *files, "--out", "net", "--force", "--json")
    assert all(link["protected"] for link in report["links"])
    assert report["paths_to_add"] == []
    assert not (folder / "net" / "paths-to-add.csv").exists()


def test_probers_as_hosts_are_advised_to_probe_from_both_ends():
    said = run("star.csv", "--hosts")
    assert "Against 1 lying host" in said and "delays its replies" in said
    assert "(--both-ends) to protect every link" in said
    assert run("star.csv", "--json")["protected_from_both_ends"] is None

    report = run("star.csv", "--hosts", "--both-ends", "--out", "net", "--json")
    problem = truemean.load("net/problem.toml")
    assert all(link["protected"] for link in report["links"])
    assert (report["protected_from_both_ends"], report["paths_to_add"]) == (None, [])
    assert [problem.hosts[problem.row(name)] for name in ("a_to_b", "b_to_a")] == ["a", "b"]
    assert (
        run("star.csv", "--hosts", "--paths", "net/paths.csv", "--json")["paths"] == report["paths"]
    )


def test_monitors_come_from_flags_and_files_and_join_the_given_paths(folder):
    (folder / "monitors.txt").write_text("b\nc\n")
    (folder / "paths.txt").write_text("path,route\nmine,b > [b]hub > a\n")
    flags = ["--monitors", "a", "--monitors", "monitors.txt", "--paths", "paths.txt", "--json"]
    assert [path["name"] for path in run("star.csv", *flags)["paths"]] == [
        "mine",
        "a_to_c",
        "b_to_c",
    ]


def test_select_keeps_fewer_paths():
    report = run("star.csv", "--select", "--json")
    assert len(report["paths"]) < 15
    assert all(link["protected"] for link in report["links"])


def test_an_edited_problem_is_not_replaced_unasked(folder):
    for _ in range(2):
        run("star.csv", "--out", "net")
    (folder / "net" / "problem.toml").write_text("# mine")
    with pytest.raises(InputError, match="--force"):
        run("star.csv", "--out", "net")
    assert (folder / "net" / "problem.toml").read_text() == "# mine"


def test_lookalikes_ties_and_islands_are_warned_of(folder):
    (folder / "ring.csv").write_text("a,b\nb,c\nc,d\nd,a\nx,X\n")
    alike, ties, islands = run("ring.csv", "--json")["warnings"]
    assert "a_to_c and b_to_d" in ties
    assert "'X' and 'x'" in alike
    assert "8 pairs" in islands


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--monitors", "a,hub"], r"no node is named 'hub'. Did you mean '\[b\]hub'"),
        (["--monitors", "a"], "0 paths cannot outvote 1 liar"),
        (["--paths", "absent.csv"], "absent.csv: No such file"),
        (["--out", "star.csv"], "star.csv"),
        (["--sigma", "0"], "sigma must be positive"),
    ],
)
def test_bad_input_names_its_cause(flags, cause):
    with pytest.raises(InputError, match=cause):
        run("star.csv", *flags)


def test_abilene_has_one_exposed_link(data):
    report = run(data / "topologies" / "abilene.csv", "--json")
    assert [link["name"] for link in report["links"] if not link["protected"]] == ["SNVAng-STTLng"]
    assert [path["needs"] for path in report["paths_to_add"]] == [["second probe"]]


@pytest.mark.trial
def test_geant_from_its_link_list_to_a_live_server(data, folder):
    backbone = Backbone.make(data, folder / "geant")
    readings, liar = backbone.probes(np.random.default_rng(0))
    estimate = backbone.live_estimate(readings, folder / "state")
    assert (backbone.covered(estimate), estimate["suspects"]) == (36, [liar])
