import json
import os
import pty
import subprocess
from contextlib import suppress

import numpy as np
import pytest
from typer.testing import CliRunner

import truemean
from tests.support.server import TRUEMEAN, paper_problem
from truemean import InputError
from truemean_cli.check import app

PARTIAL = "sensor,[red]level,slope\na,1,0\nb,1,0\nc,1,0\nd,1,-1\ne,1,1\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "A.csv").write_text(PARTIAL)
    return tmp_path


def check(*words):
    words = [*map(str, words), "--time-limit", "600"]
    return CliRunner().invoke(app, words, env={"COLUMNS": "200"}, catch_exceptions=False)


def test_json_keeps_the_contract(folder):
    result = check(paper_problem(folder / "paper"), "--json")
    answer = json.loads(result.stdout)
    assert result.exit_code == 0
    assert answer.items() >= {"rank": 4, "max_liars": 1, "condition": "holds"}.items()
    assert [answer[key] for key in ("share", "eta", "K")] == pytest.approx(
        [0.4, 0.0792, 10.54], 1e-3
    )
    assert answer["witness"] is None
    assert answer["unknowns"][0].items() >= {"name": "edge", "protected": True}.items()


def test_a_failure_exits_1_with_a_witness_and_advice():
    result = check("A.csv")
    assert result.exit_code == 1
    assert result.stdout.startswith("The 5 sensors cannot withstand 1 liar: slope is not")
    assert "Only d and e can check it" in result.stdout
    assert "Witness: d holds 50.0%" in check("A.csv", "--details").stdout
    assert "Duplicate d to protect slope" in result.stdout
    assert "[red]level" in result.stdout
    assert json.loads(check("A.csv", "--json").stdout)["witness"]["direction"] == [0, 1]
    assert check("A.csv", "--max-liars", 0).exit_code == 0


def test_the_papers_figures_wait_behind_a_flag(folder):
    problem = paper_problem(folder / "paper")
    plain, full = check(problem).stdout, check(problem, "--details").stdout
    assert plain.startswith("The 7 sensors can withstand 1 liar.")
    for word in ("η", "share", "recovery condition", "10.5394"):
        assert word in full and word not in plain


def test_it_says_when_more_liars_could_be_withstood_or_only_robust_is_safe(folder):
    (folder / "five.csv").write_text("1\n1\n1\n1\n1\n")
    assert "They could withstand 2 liars" in check("five.csv").stdout
    (folder / "heavy.csv").write_text("1\n1\n5\n")
    result = check("heavy.csv")
    said = " ".join(result.stdout.split())
    assert "can withstand 1 liar" in said and "iterative estimators can be misled" in said
    assert result.exit_code == 1


def test_candidates_are_matched_by_column_name(folder):
    (folder / "more.csv").write_text("sensor,slope,[red]level\nuseless,0,1\nuseful,1,0\n")
    assert "Add useful to protect slope" in check("A.csv", "--candidates", "more.csv").stdout


def test_the_u_component_is_certified_and_then_recovered(folder):
    (folder / "U.csv").write_text("1\n0\n")
    assert "A2′ holds" in check("A.csv", "--u", "U.csv", "--out", "split").stdout
    problem = truemean.load(folder / "split" / "problem.toml")
    estimate = truemean.fit(problem, [5, 5, 5, 900, 7], "l1")
    assert (problem.unknowns[0], estimate.value[0]) == ("alpha1", pytest.approx(5))


def test_out_does_not_replace_the_users_matrix(folder):
    (folder / "U.csv").write_text("1\n0\n")
    with pytest.raises(InputError, match=r"A\.csv\. Give --force"):
        check("A.csv", "--u", "U.csv", "--out", ".")
    assert (folder / "A.csv").read_text() == PARTIAL
    assert not (folder / "problem.toml").exists()


def test_a_long_table_leads_with_what_is_exposed(folder):
    np.save(folder / "A.npy", np.vstack([np.eye(50)] * 3)[:-1])
    lines = check("A.npy").stdout.splitlines()
    assert lines[next(k for k, line in enumerate(lines) if "─" in line) + 1].startswith("x50 ")
    assert "... and 10 more, all protected (see --json)" in lines


def test_undecided_exits_1_with_a_bar_on_the_terminal_and_clean_json(folder):
    np.save(folder / "A.npy", np.random.default_rng(0).normal(size=(300, 40)))
    ours, theirs = pty.openpty()
    command = [*TRUEMEAN, "check", "A.npy", "--max-liars", "20", "--time-limit", "0.5", "--json"]
    env = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=theirs, env=env) as process:
        os.close(theirs)
        shown = b""
        with suppress(OSError):
            while chunk := os.read(ours, 4096):
                shown += chunk
        os.close(ours)
        answer = json.load(process.stdout)
    assert (process.returncode, answer["condition"], answer["share"]) == (1, "undecided", None)
    assert "share" in answer["bounds"]
    assert "━" in shown.decode()


def test_hosts_are_liars_and_the_other_overrides_are_taken(folder):
    (folder / "p.toml").write_text(
        'matrix = "A.csv"\n[sensors.d]\nhost = "gw"\n[sensors.e]\nhost = "gw"\n'
    )
    said = check("p.toml", "--max-faults", 2, "--window", "1m", "--details").stdout
    assert "Only host gw can" in said and "m hosts can hold" in said and "a new host" in said
    with pytest.raises(InputError, match="max_faults"):
        check("p.toml", "--max-faults", "many")
