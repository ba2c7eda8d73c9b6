"""`fit` and `track` take the same choices for a data frame as for its file."""

import io

import pandas as pd
import pytest

import truemean
from truemean import InputError, Problem

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

PROBLEM = Problem([[1]] * 3, sensors=list("pqr"), sigma=1, window="1m")
CASES = {
    "value_column": ("sensor,T,RH\np,7,40\nq,7,40\nr,7,40\n", "T"),
    "sensor_column": ("from,to,value\np,q,7\nq,r,7\nr,p,7\n", "to"),
    "skip_unknown": ("sensor,value,note\np,7,\nq,7,\nr,7,\nz,40,\n", True),
    "where": ("sensor,unit,value\np,C,7\nq,C,7\nr,C,7\np,%,40\n", {"unit": "C"}),
}


@pytest.mark.parametrize("as_frame", [False, True])
@pytest.mark.parametrize("option", CASES)
def test_a_question_names_the_argument_that_answers_it(write, option, as_frame):
    text, answer = CASES[option]
    readings = pd.read_csv(io.StringIO(text)) if as_frame else write(text)
    with pytest.raises(InputError, match=f"{option}="):
        truemean.fit(PROBLEM, readings, "l1")
    assert truemean.fit(PROBLEM, readings, "l1", **{option: answer}).value == pytest.approx([7])
    for problem in (PROBLEM, None)[: 1 if option == "skip_unknown" else 2]:
        found = truemean.track(problem, readings, time_column="none", **{option: answer})
        assert found.value[-1] == pytest.approx([7])


@pytest.mark.parametrize(
    "times",
    [
        pd.to_datetime([0, 60], unit="s"),
        pd.to_timedelta([0, 60], unit="s"),
        pd.period_range("1970-01-01", periods=2, freq="min"),
    ],
)
def test_a_frames_index_keeps_its_times_when_columns_are_chosen(times):
    frame = pd.DataFrame({name: [7, 9] for name in "pqr"} | {"volts": 12}, times)
    found = truemean.track(PROBLEM, frame, value_column=list("pqr"))
    assert list(found.since) == [0, 60]


def test_a_frames_date_and_hour_make_one_time():
    frame = pd.DataFrame({"date": pd.to_datetime([0, 0]), "hour": [1, 2], "p": 7, "q": 7, "r": 7})
    assert truemean.track(PROBLEM, frame).since[0] == 3600


def test_arrays_have_no_columns_to_choose():
    with pytest.raises(InputError, match="value_column"):
        truemean.fit(PROBLEM, [7, 7, 7], value_column="T")
    readings = {"p": 7, "q": 7, "r": 7, "z": 40}
    assert truemean.fit(PROBLEM, readings, "l1", skip_unknown=True).value == pytest.approx([7])


def test_a_time_that_cannot_be_read_leaves_the_answer_of_a_file_without_times(write):
    rows = [f"{'pqr'[k % 3]},{k % 7}" for k in range(6000)]
    dated = [f"{1717243200 + k if k < 5000 else '2024-13-45'},{s}" for k, s in enumerate(rows)]
    with pytest.warns(UserWarning, match=r"line 5002: .*times were left out"):
        estimate = truemean.fit(PROBLEM, write("\n".join(["time,sensor,value", *dated])))
    plain = truemean.fit(PROBLEM, write("\n".join(["sensor,value", *rows])))
    assert (estimate.status, estimate.measurements) == (plain.status, 6000)
    assert (estimate.value, estimate.low) == (pytest.approx(plain.value), pytest.approx(plain.low))
