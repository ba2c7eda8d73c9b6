import numpy as np
import pytest
from rich.console import Console

import truemean
from truemean import InputError, Problem, paper
from truemean.files.problem_file import load, save
from truemean.tracking.plot import figure
from truemean_cli.tables import estimate_table


def test_one_unit_reaches_the_unknowns_the_columns_and_the_paths():
    problem = paper.network(unit="ms", sigma=1)
    answer = truemean.fit(problem, problem.design @ paper.MEAN).to_json()
    assert {each["unit"] for each in answer["unknowns"] + answer["expanded"]} == {"ms"}
    assert set(problem.sensor_units) == {"ms"}


def test_without_one_the_answer_is_as_released():
    answer = truemean.fit(Problem([[1]] * 3, sigma=1), [1, 1, 1]).to_json()
    assert "unit" not in answer["unknowns"][0]


def test_a_sensor_has_a_unit_only_where_its_row_keeps_one():
    rows = [[1, -1, 0], [0.5, 0.5, 0], [16.9, -16.9, 0], [1, 0, 1], [0, 0, 1], [0, 0, 0]]
    problem = Problem(rows, unit={"x1": "rad", "x2": "rad", "x3": "V"})
    assert problem.sensor_units == ("rad", "rad", None, None, "V", None)


@pytest.mark.parametrize("unit", ["°C", {"edge": "ms"}, {"L6": "ms", "L1": "µs"}, None])
def test_it_survives_a_file(unit, tmp_path):
    problem = paper.network(unit=unit)
    assert load(save(problem, tmp_path)).units == problem.units
    assert bool(problem.units) == bool(unit)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("unit = 5", "unit must be text"),
        ('unit = {levle = "m"}', "Did you mean 'level'"),
        ("unit = {level = 1}", "unit must be text"),
        ('unit = "a\\nb"', "unit must be text"),
    ],
)
def test_a_bad_one_is_traced_to_its_line(line, cause, tmp_path):
    (tmp_path / "A.csv").write_text("sensor,level\na,1\nb,1\nc,1\n")
    (tmp_path / "p.toml").write_text(f'matrix = "A.csv"\n{line}\n')
    with pytest.raises(InputError, match=f"line 2: .*{cause}"):
        load(tmp_path / "p.toml")


def test_tables_and_plots_show_it_as_text(tmp_path):
    problem = Problem([[1]] * 3, sigma=1, unit="[red]$^$")
    track = truemean.track(problem, np.ones((3, 5)))
    console = Console(record=True, width=200)
    console.print(estimate_table(track.windows[-1].to_json()))
    assert "[red]$^$" in console.export_text()
    drawing = figure(track, problem.units)
    drawing.savefig(tmp_path / "t.png")
    assert drawing.axes[0].get_ylabel() == "x1 ([red]$^$)"
    assert {line.count(",") for line in "".join(track.to_csv()).splitlines()} == {10}
