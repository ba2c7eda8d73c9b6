import numpy as np
import pytest

from truemean import attacks, paper
from truemean.errors import InputError

HONEST = np.array([[1.0, 2.0], [3.0, 4.0]])
KNOWN = attacks.Intelligence(predicted=2.5, mean=2.5, allowed=1.0, push=-1.0)


def lie(name, honest=HONEST, elapsed=100.0, intelligence=None, **settings):
    return attacks.named(name, **settings)(honest, elapsed, np.random.default_rng(0), intelligence)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("offset", HONEST + 1000),
        ("scale", HONEST * 1000),
        ("sign-flip", -HONEST),
        ("constant", HONEST * 0 + 85),
        ("flood", HONEST + 1000),
        ("silence", HONEST * np.nan),
        ("sleeper", HONEST + 1000),
        ("adaptive", HONEST),  # it knows nothing yet
    ],
)
def test_what_each_attack_says(name, expected):
    np.testing.assert_array_equal(lie(name), expected)


def test_noise_has_its_size_and_keeps_the_mean():
    values = lie("noise", np.full(10_000, 5.0), size=3)
    assert (values.mean(), values.std()) == pytest.approx((5, 3), abs=0.1)


@pytest.mark.parametrize("name", attacks.ATTACKS)
def test_every_attack_is_honest_until_its_delay_and_leaves_its_input_alone(name):
    honest = HONEST.copy()
    told = lie(name, honest, np.array([6.9, 7.0]), KNOWN, delay=7)
    assert np.array_equal(honest, HONEST)
    assert (told == HONEST).tolist() == [[True, False], [True, False]]


def test_the_adaptive_attack_holds_its_mean_just_inside_what_is_allowed():
    told = [2.5] * 100
    for _ in range(400):
        known = attacks.Intelligence(predicted=2.5, mean=np.mean(told), allowed=1.0, push=-1.0)
        told += lie("adaptive", np.array([2.5]), intelligence=known).tolist()
    assert np.mean(told) == pytest.approx(2.5 - 0.7, abs=0.01)


def test_colluders_push_along_the_least_measured_direction():
    rows = paper.PATHS  # seven rows cannot measure all eight directions
    direction = attacks.common_direction(rows.T @ rows)
    assert np.linalg.norm(rows @ direction) == pytest.approx(np.linalg.svd(rows)[1][6])
    moves = np.linalg.pinv(rows) * attacks.push(rows, direction)
    assert (direction @ moves >= -1e-12).all()


def test_a_misspelt_attack_suggests_the_right_one():
    with pytest.raises(InputError, match="Did you mean 'sign-flip'"):
        attacks.named("signflip")
