"""The flags that choose columns and rows, in both commands that have them."""

import json

import pytest
from typer.testing import CliRunner

from truemean import InputError
from truemean_cli import fit, track

ROWS = "".join(
    f"hub,{sensor},{60 * minute},{field},{value},3.3\n"
    for minute in range(3)
    for sensor in ("p", "q", "r")
    for field, value in (("heat", 7), ("damp", 40))
)
ANSWERS = {
    "--sensor-column": "probe",
    "--value-column": "level",
    "--time-column": "elapsed",
    "--where": "field=heat",
}


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "A.csv").write_text("sensor,x,Notes\np,1,new\nq,1,\nr,1,\n")
    (tmp_path / "y.csv").write_text("sensor,probe,elapsed,field,level,volts\n" + ROWS)

    def run(app, *arguments, without=None):
        flags = [word for pair in ANSWERS.items() if pair[0] != without for word in pair]
        arguments = [*arguments, *flags, "--sigma", "1", "--half-life", "1h", "--json"]
        return CliRunner().invoke(app, arguments, catch_exceptions=False)

    return run


@pytest.mark.parametrize("command", ["fit A.csv", "track A.csv", "track"])
def test_each_question_names_its_flag(run, command):
    name, *paths = [*command.split(), "y.csv"]
    app = {"fit": fit.app, "track": track.app}[name]
    for flag in list(ANSWERS)[1:]:
        with pytest.raises(InputError, match=flag):
            run(app, *paths, without=flag)
    result = run(app, *paths)
    answer = json.loads(result.stdout)
    assert answer.get("windows", [answer])[-1]["unknowns"][0]["value"] == pytest.approx(7)
    assert ("Note: A.csv: left out 'Notes'" in result.stderr) == ("A.csv" in paths)


def test_sensors_that_the_problem_lacks_are_named_in_a_note(run, tmp_path):
    with (tmp_path / "y.csv").open("a") as file:
        file.write("hub,z,0,heat,90,3.3\n")
    assert "passed over 'z'" in run(fit.app, "A.csv", "y.csv", "--skip-unknown").stderr


def test_a_condition_needs_a_column_and_a_cell(run):
    with pytest.raises(InputError, match="--where needs"):
        run(fit.app, "A.csv", "y.csv", "--where", "heat")
