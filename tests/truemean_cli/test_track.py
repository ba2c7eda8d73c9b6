import csv
import io
import json

import numpy as np
import pytest
from PIL import Image
from typer.testing import CliRunner

from truemean import InputError
from truemean_cli import track

LIAR = "=[red]$d$"


@pytest.fixture
def readings(tmp_path):
    """An hour of four thermometers on a ramp. The last is 5° high from minute 20 to minute 40."""
    minutes = np.arange(60)
    values = 20 + minutes[:, None] / 10 + np.random.default_rng(0).normal(0, 0.05, (60, 4))
    values[20:40, 3] += 5
    table = np.column_stack((1_800_000_000 + 60 * minutes, values))
    np.savetxt(tmp_path / "y.csv", table, "%.3f", ",", header=f"time,a,b,c,{LIAR}", comments="")
    return tmp_path / "y.csv"


def run(*arguments):
    result = CliRunner().invoke(track.app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def test_with_no_problem_the_summary_lists_the_incident(readings):
    text = run(readings)
    assert "60 windows of 60 s" in text
    [line] = [line for line in text.splitlines() if "offset" in line]
    assert line.split()[:4] == [LIAR, "offset", "2027-01-15", "08:20:00"]


def test_json_and_csv_have_the_same_numbers_and_no_formula(readings, tmp_path):
    (tmp_path / "A.csv").write_text(f"sensor,heat\na,1\nb,1\nc,1\n{LIAR},1\n")
    given = tmp_path / "A.csv", readings, "--window", "5m", "--sigma", "0.05"
    body = json.loads(run(*given, "--json"))
    rows = list(csv.DictReader(io.StringIO(run(*given, "--csv"))))
    assert (body["window"], len(rows)) == (300, 12)
    assert [float(r["value"]) for r in rows] == [w["unknowns"][0]["value"] for w in body["windows"]]
    assert (body["windows"][5]["suspects"], rows[5]["suspects"]) == ([LIAR], f"'{LIAR}")


def test_the_plot_shows_the_incident(readings, tmp_path):
    run(readings, "--plot", tmp_path / "track.png")
    pixels = np.array(Image.open(tmp_path / "track.png").convert("RGB"))
    offset = np.all(pixels == (0xD5, 0x5E, 0x00), axis=2)
    assert 0.25 < offset.mean(axis=1).max() < 1 / 3


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--json", "--csv"], "one of"),
        (["--plot", "track.doc"], "ends in"),
        (["--plot", "nowhere/track.png"], "no folder"),
        (["--window", "soon"], "window must be"),
        (["--max-liars", "4"], "only 4 sensors"),
    ],
)
def test_bad_flags_are_refused(readings, flags, cause):
    with pytest.raises(InputError, match=cause):
        run(readings, *flags)
