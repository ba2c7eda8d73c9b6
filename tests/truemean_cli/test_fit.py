import csv
import json
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

from server_service.http.reads import models
from truemean import InputError
from truemean_cli import fit, reading

READINGS = "time,sensor,value\n0,a,5\n0,b,5.5\n0,[red]c,90\n600,a,2\n600,b,2.5\n600,[red]c,90\n"


@pytest.fixture
def files(tmp_path):
    (tmp_path / "A.csv").write_text("sensor,level\na,1\nb,1\n[red]c,1\n")
    (tmp_path / "y.csv").write_text(READINGS)
    return tmp_path / "A.csv", tmp_path / "y.csv"


def run(*arguments, **options):
    result = CliRunner().invoke(
        fit.app, list(map(str, arguments)), catch_exceptions=False, **options
    )
    assert result.exit_code == 0, result.output
    return result


def values(*arguments):
    answer = json.loads(run(*arguments, "--json").stdout)
    return {unknown["name"]: unknown["value"] for unknown in answer["unknowns"]}


def column(path, key, value):
    with path.open() as file:
        return {row[key]: float(row[value]) for row in csv.DictReader(file)}


def test_l1_gives_the_published_fit_of_stackloss(data):
    folder = data / "stackloss"
    found = values(folder / "A.csv", folder / "y.csv", "--estimator", "l1")
    assert found == pytest.approx(column(folder / "lad.csv", "unknown", "published"), abs=5e-5)


@pytest.mark.parametrize("net", ["baumann", "ghilani", "niemeier", "stroner"])
def test_least_squares_gives_the_published_heights(data, tmp_path, net):
    matrix, readings, published = (
        data / "levelling" / f"{net}_{part}.csv" for part in ("A", "obs", "published")
    )
    sigmas = column(readings, "sensor", "stdev_mm").items()
    tables = "".join(f"[sensors.{name}]\nsigma = {mm / 1000}\n" for name, mm in sigmas)
    (tmp_path / "net.toml").write_text(f"matrix = '{matrix}'\n{tables}")
    found = values(tmp_path / "net.toml", readings, "--estimator", "least-squares")
    # Published to 0.1 mm, and baumann's H_3 = 207.64255 lies right on a rounding boundary.
    assert found == pytest.approx(column(published, "unknown", "value"), abs=5.001e-5)


def test_json_has_the_form_of_the_servers_answer(files):
    answer = json.loads(run(*files, "--sigma", 2, "--json").stdout)
    models.Window.model_validate(answer, extra="forbid")
    assert "since" not in answer
    assert (answer["status"], answer["measurements"], answer["suspects"]) == ("ok", 6, ["[red]c"])


def test_the_tables_name_the_suspect(files):
    lines = [line.split() for line in run(*files, "--sigma", 2).stdout.splitlines()]
    assert ["[red]c", "suspect", "2"] in [line[:3] for line in lines]
    assert any(line[:1] == ["level"] and line[-1] == "yes" for line in lines)


def test_flags_override_the_problem(files):
    assert values(*files, "--estimator", "l1") == {"level": pytest.approx(4)}
    assert values(*files, "--estimator", "l1", "--half-life", "10m") == {
        "level": pytest.approx(3.5)
    }
    none = json.loads(run(*files, "--sigma", 2, "--max-liars", 0, "--json").stdout)
    assert none["status"] == "inconsistent"
    lax = json.loads(run(*files, "--sigma", 2, "--tolerance", 100, "--json").stdout)
    assert (lax["status"], lax["suspects"]) == ("ok", [])


@pytest.mark.parametrize(
    ("text", "flag", "level"),
    [
        ("t;a;b\n0;1.500;1.500\n", ["--decimal", ","], 1500),
        ("t,a,b\n01/02/2024,7,7\n02/02/2024,1,1\n", ["--time-format", "day-first"], 3),
    ],
)
def test_an_ambiguity_offers_the_flag_that_settles_it(files, text, flag, level):
    files[1].write_text(text)
    arguments = (*files, "--estimator", "l1", "--half-life", "1d")
    with pytest.raises(InputError, match=f"line 2.*{flag[0]}"):
        run(*arguments)
    assert values(*arguments, *flag) == {"level": pytest.approx(level)}


@pytest.mark.parametrize("terminal", ["0", "1"])
def test_progress_and_notes_leave_the_json_alone(files, monkeypatch, terminal):
    monkeypatch.setattr(reading, "PATIENCE", 0)
    monkeypatch.setattr(reading, "LOG_INTERVAL", 0)
    files[1].write_text(READINGS + "600,a,9.9e37\n")
    result = run(*files, "--json", env={"TTY_COMPATIBLE": terminal, "TERM": "xterm"})
    assert json.loads(result.stdout)["measurements"] == 6
    for said in ("7 readings", "100%", "refused 1 reading"):
        assert said in result.stderr


def test_the_command_reads_a_pipe_and_exits_2_on_bad_input(files):
    command = [Path(sys.executable).with_name("truemean"), "fit", files[0], "-"]
    done = subprocess.run(command, input=READINGS + "9,bb,1\n", capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr == (
        "Error: /dev/stdin, line 8: no sensor is named 'bb'. Did you mean 'b'? "
        "To pass over sensors that the problem lacks, pass --skip-unknown.\n"
    )
