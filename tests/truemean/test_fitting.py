import csv
from typing import get_args

import numpy as np
import pytest
from scipy import sparse

import truemean
from truemean import InputError, Problem, paper
from truemean.estimators import EstimatorName
from truemean.files.matrices import read_vector
from truemean.files.readings import Readings
from truemean.fitting import Replay

THREE = Problem([[1], [1], [1]], sensors=["a", "b", "c"], valid=(-10, 10))


def lied_to(problem, count):
    means = problem.design @ paper.MEAN + [0, 0, 0, 0, 0, 0, 100]
    return np.random.default_rng(0).normal(means[:, None], size=(7, count))


def test_the_liar_is_named_and_the_truth_is_within_the_intervals():
    problem = paper.network()
    estimate = truemean.fit(problem, lied_to(problem, 2000))
    assert (estimate.status, estimate.suspects, estimate.measurements) == ("ok", ["p7"], 14_000)
    assert np.all((estimate.low < paper.MEAN) & (estimate.high > paper.MEAN))
    assert np.linalg.norm(estimate.value - paper.MEAN) < 0.3


@pytest.mark.parametrize("mode", ["async", "sync"])
@pytest.mark.parametrize("estimator", get_args(EstimatorName))
def test_a_file_gives_what_its_arrays_give(tmp_path, estimator, mode):
    problem = paper.network(mode=mode, horizon=500)
    readings, path = lied_to(problem, 50), tmp_path / "wide.csv"
    np.savetxt(path, readings.T, delimiter=",", header=",".join(problem.sensors), comments="")
    from_file, from_arrays = (truemean.fit(problem, given, estimator) for given in (path, readings))
    assert (from_file.estimator, from_file.measurements) == (estimator, 350)
    assert np.isfinite(from_file.value).all()
    np.testing.assert_allclose(from_file.value, from_arrays.value)


@pytest.mark.parametrize(
    "readings",
    [
        [[1, 3], [2], []],
        [np.array([1, np.nan, 3]), 2, None],
        [[1, 3, np.inf], [2, 11], [-1e300]],
        [np.ma.array([1, 9, 3], mask=[0, 1, 0]), (2,), []],
        {"b": [2], "a": [1, 3]},
        {0: [1, 3], 1: [2], 2: []},
    ],
)
def test_readings_in_any_form_and_without_those_missing_or_refused(readings):
    estimate = truemean.fit(THREE, readings, "least-squares")
    assert (estimate.measurements, estimate.value[0]) == (3, pytest.approx(2))


@pytest.mark.parametrize(
    ("readings", "message"),
    [
        ([[1], [2]], "2 sensors, but the problem has 3"),
        (5, "0 sensors"),
        ({"aa": [1]}, "Did you mean 'a'"),
        ([[1], ["2"], [3]], "sensor 'b' must be"),
        ([[1], [2], [[3, 4]]], "sensor 'c' must be"),
        ([[1j], [2], [3]], "sensor 'a' must be"),
    ],
)
def test_bad_readings_are_refused(readings, message):
    with pytest.raises(InputError, match=message):
        truemean.fit(THREE, readings)


def test_a_misspelt_estimator_is_refused():
    with pytest.raises(InputError, match="Did you mean 'least-squares'"):
        truemean.fit(THREE, [1, 2, 3], "least_squares")


@pytest.mark.parametrize("estimator", get_args(EstimatorName))
def test_no_readings_give_no_number(estimator):
    estimate = truemean.fit(THREE, {}, estimator)
    assert estimate.status == "waiting"
    assert np.isnan(estimate.value).all()


@pytest.mark.parametrize("order", [1, -1], ids=["oldest first", "newest first"])
def test_the_half_life_goes_by_the_files_times(tmp_path, order):
    lines = ["2024-01-01 10:00,s1,7\n", "2024-01-01 10:20,s1,2\n"][::order]
    (tmp_path / "y.csv").write_text("time,sensor,value\n" + "".join(lines))
    estimate = truemean.fit(Problem([[1]], 0, half_life="10m"), tmp_path / "y.csv", "l1")
    assert estimate.value[0] == pytest.approx((7 / 4 + 2) / (1 / 4 + 1))


def test_a_half_life_without_times_is_not_passed_over_in_silence(tmp_path):
    (tmp_path / "y.csv").write_text("s1\n7\n2\n")
    with pytest.warns(UserWarning, match="half-life does not apply"):
        estimate = truemean.fit(Problem([[1]], 0, half_life="10m"), str(tmp_path / "y.csv"), "l1")
    assert estimate.value[0] == pytest.approx(4.5)


def test_rounds_time_out_by_the_files_times():
    def final(times):
        replay = Replay(Problem(np.ones((3, 1)), mode="sync", round_timeout=1), "algorithm1")
        replay.add(np.array([0, 1, 2] * 4), np.full(12, 9.0), np.array(times, float))
        return replay.finish().iterate[0]

    # A sensor that is too late for a round sits it out, so the steps differ.
    assert final([0] * 12) == final(np.arange(12) // 3 * 10) != final([0, 0, 5] + [5] * 9)


def test_a_sparse_matrix_is_never_made_dense(monkeypatch):
    problem = Problem(sparse.vstack([sparse.eye_array(300)] * 20))
    densify = sparse.csr_array.toarray

    def guarded(matrix, *args, **options):
        assert matrix.shape != problem.design.shape
        return densify(matrix, *args, **options)

    monkeypatch.setattr(sparse.csr_array, "toarray", guarded)
    readings = np.random.default_rng(0).normal(3, 0.1, (6000, 5))
    np.testing.assert_allclose(truemean.fit(problem, readings).value, 3, atol=0.1)


@pytest.mark.parametrize("grid", ["ieee14", "ieee118"])
def test_a_power_grids_angles_are_recovered(data, grid):
    problem = truemean.load(data / grid / "A.csv", sigma=0.01)
    estimate = truemean.fit(problem, data / grid / "y_true.csv")
    truth = read_vector(data / grid / "x_true.csv", problem.unknowns)
    np.testing.assert_allclose(estimate.value, truth, atol=1e-8)


def test_real_files_are_read_as_the_csv_module_reads_them(data):
    path = data / "vlinder_pressure" / "readings.csv"
    sensors = truemean.load(path.with_name("A.csv")).sensors
    rows, values, times = map(
        np.concatenate, zip(*Readings(path, sensors, timed=True), strict=True)
    )
    with path.open() as file:
        lines = [line for line in csv.DictReader(file) if line["value"]]
    assert [sensors[row] for row in rows] == [line["sensor"] for line in lines]
    assert values.tolist() == [float(line["value"]) for line in lines]
    assert times.tolist() == [float(line["time"]) for line in lines]


def test_lost_probes_of_a_real_trace_are_no_readings(data):
    path = data / "rtt_ripe" / "probe11158.csv"
    with pytest.warns(UserWarning, match="left out the column 'changepoint'"):
        estimate = truemean.fit(Problem([[1]], 0, sensors=["rtt_ms"]), path)
    assert (estimate.measurements, estimate.value[0]) == (9988, pytest.approx(175.04, abs=0.005))


@pytest.mark.filterwarnings("error")
def test_a_vanishing_sigma_does_not_overflow_least_squares():
    problem = truemean.Problem([[1]] * 3, sigma=1e-200)
    assert truemean.fit(problem, [1, 2, 6], "least-squares").value == pytest.approx([3])
