import pytest
from rich.console import Console

from truemean_cli.tables import estimate_table, rounded, sensors_table


def shown(table, width=80):
    console = Console(width=width)
    with console.capture() as capture:
        console.print(table)
    return capture.get()


def sensor(name, state="ok", **fields):
    numbers = dict.fromkeys(("reason", "mean", "residual", "allowed", "age", "rate"))
    return {"name": name, "state": state, "count": 1, "refused": 0, **numbers, **fields}


@pytest.mark.parametrize(
    ("value", "margin", "text"),
    [
        (5.47321, 0.06, "5.473"),
        (101280.4, 220, "101280"),
        (-0.0001, 0.5, "0.00"),
        (1.23456e-12, 2e-14, "1.235e-12"),
        (-39.68985507, None, "-39.68986"),
        (None, 1, "–"),
    ],
)
def test_a_value_has_the_digits_that_its_margin_supports(value, margin, text):
    assert rounded(value, margin) == text


def test_an_undetermined_unknown_shows_no_number_and_its_name_stays_text():
    unknown = {"name": "[/b]:x:", "value": None, "low": None, "high": None, "protected": False}
    estimate = {
        "estimator": "robust",
        "status": "degraded",
        "reason": "Too few [b].",
        "suspects": [],
    }
    text = shown(estimate_table({**estimate, "measurements": 1, "unknowns": [unknown]}))
    assert "1 measurement is degraded. Too few [b]." in text
    assert text.splitlines()[-1].split() == ["[/b]:x:", "–", "no"]


def test_a_shortened_table_keeps_the_suspects():
    sensors = [*(sensor(f"p{k}") for k in range(9)), sensor("bad", "suspect", reason="It is off.")]
    text = shown(sensors_table(sensors, most=3))
    assert text.splitlines()[2].split()[:2] == ["bad", "suspect"]
    assert "7 more: 7 ok" in text
    assert "bad: It is off." in text


def test_a_long_name_does_not_break_the_numbers():
    row = sensor(
        "a" * 70, count=1234567, mean=101326.25, residual=-58.5, allowed=4.0, age=3, rate=2
    )
    assert {"1,234,567", "101326.2", "-58.5", "±4.0"} <= set(shown(sensors_table([row])).split())
