import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import truemean
from truemean import InputError
from truemean_cli.init import app

ROOM = Path(__file__).parents[2] / "examples" / "room.csv"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def init(*words):
    CliRunner().invoke(app, [*map(str, words), "--out", "room"], catch_exceptions=False)
    return truemean.load("room/problem.toml")


def recording(columns):
    rows = [",".join(map(str, [60 * k, *row])) for k, row in enumerate(np.transpose(columns))]
    Path("r.csv").write_text("\n".join(["time,a,b,c,d,e", *rows]))
    return "r.csv"


def test_names_are_enough_to_name_a_liar():
    problem = init("door", "desk", "shelf", "window", "--unit", "°C", "--quantity", "temperature")
    readings = np.random.default_rng(0).normal([21.4, 21.6, 21.5, 85], 0.1, (30, 4))
    answer = truemean.fit(problem, readings.T).to_json()
    assert answer["suspects"] == ["window"]
    [unknown] = answer["unknowns"]
    assert (unknown["name"], unknown["unit"]) == ("temperature", "°C")
    assert unknown["value"] == pytest.approx(21.5, abs=0.1)


def test_awkward_text_stays_text():
    names = ['a"b', "=1+1", "c,d;e", "7", "# x", "[sensors]"]
    problem = init(*names, "--unit", '"\\ #', "--quantity", 'q = "1"')
    assert (problem.sensors, problem.units) == (tuple(names), {'q = "1"': '"\\ #'})


def test_every_setting_that_is_offered_works_once_uncommented():
    init("a", "b", "c")
    path = Path("room/problem.toml")
    text = path.read_text().replace('tolerance = "learn"\n', "")
    path.write_text(re.sub(r"(?m)^# (?=\w+ = )", "", text))
    problem = truemean.load(path)
    assert (problem.window, problem.tolerance[0], problem.valid[0, 1]) == (60, 0.5, 60)


def test_a_recording_gives_the_names_the_window_and_a_tolerance_that_holds():
    problem = init("--from", ROOM)
    assert (problem.sensors, problem.window) == (("door", "desk", "shelf", "window"), 300)
    [offered] = re.findall(r"# tolerance = (.*)", Path("room/problem.toml").read_text())
    assert 0.2 <= float(offered) <= 0.5  # the largest true offset is 0.2
    track = truemean.track(truemean.load("room/problem.toml", tolerance=float(offered)), ROOM)
    assert {each.sensor for each in track.incidents if each.kind == "offset"} == {"window"}


def test_names_choose_among_a_recordings_sensors():
    assert init("desk", "door", "shelf", "--from", ROOM).sensors == ("desk", "door", "shelf")


def test_a_recording_of_totals_suggests_counters():
    init("--from", recording(np.random.default_rng(0).uniform(5, 6, (5, 40)).cumsum(axis=1)))
    said = Path("room/problem.toml").read_text().replace("\n#", "")
    assert 'set kind = "counter"' in said


def test_a_recording_with_two_liars_says_to_raise_max_liars():
    columns = np.random.default_rng(0).normal(20, 0.1, (5, 60))
    columns[3:, 45:] += [[30], [-50]]
    init("--from", recording(columns))
    assert "Raise max_liars" in Path("room/problem.toml").read_text().replace("\n#", "")


def test_too_few_sensors():
    with pytest.raises(InputError, match="Name the sensors"):
        init()
    with pytest.raises(InputError, match="takes 5 sensors to outvote 2 liars"):
        init(*"abcd", "--max-liars", 2)
    assert not Path("room").exists()
    assert init("a", "b").max_liars == 0


def test_a_users_files_are_kept():
    init(*"abc")
    Path("room/.gitignore").write_text("mine\n")
    with pytest.raises(InputError, match="--force"):
        init(*"abcd")
    assert len(init(*"abcd", "--force").sensors) == 4
    assert Path("room/.gitignore").read_text() == "mine\n"


def test_git_ignores_the_tokens(program):
    init(*"abc")
    subprocess.run([program("git"), "init", "-q"], check=True)
    for name in ("room/tokens.json", "room/truemean-state/x"):
        assert subprocess.run(["git", "check-ignore", "-q", name]).returncode == 0
