"""Whatever a file holds, a reader gives a result or an `InputError` that names the file."""

import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.spellings import SPELLINGS
from truemean import InputError, load
from truemean.files.readings import Readings

CELLS = st.sampled_from(
    [
        *["", "", "0", "1", "2", "1.5", "1,5", "1.234", "-1e400", "NA", "x", "é", '"', "#", "'"],
        *["s1", "s2", "sensor", "value", "time", "date", "Total", "time_ms", "sep=;", "\0", "\x1b"],
        *["2024-01-01", "01/02/03", "10:00", "99999999", "0001-01-01T00:00+23:00", "20241340"],
    ]
)
TABLES = st.builds(
    lambda rows, delimiter: "\n".join(map(delimiter.join, rows)).encode(),
    st.lists(st.lists(CELLS, max_size=4), max_size=6),
    st.sampled_from(",,;\t "),
)
VALUES = ["1", "-1", "1e400", "nan", "true", '""', '"A.csv"', '"."', '"utf-16"', '"hex"', "[]"]
VALUES += ["[0, 1]", "[[0, 1]]", '["a", "a"]', "{}", "{s1 = 1}", "{s1 = {sigma = 1e99}}", "9" * 30]
KEYS = "basis max_liars bounds half_life mode horizon sigma valid sensors links encoding decimal"
LINES = st.builds(
    "{} = {}".format,
    st.sampled_from([*KEYS.split(), "sensor_names", "column_names", "links.x1", '"\\u001b"']),
    st.sampled_from(VALUES),
)


def npy():
    file = io.BytesIO()
    np.save(file, np.ones((3, 2)))
    return file.getvalue()


SAMPLES = [
    *(spell([["sensor", "value"], ["s1", "1.5"], ["s2", "2"]]) for spell in SPELLINGS.values()),
    *[npy(), b"%%MatrixMarket matrix coordinate real general\n2 2 2\n1 1 1.5\n2 2 1\n"] * 8,
    *[b'matrix = "A.csv"\nsigma = 1.5\n[sensors.s1]\nvalid = [0, 1]\n'] * 8,
]
DAMAGED = st.builds(
    lambda sample, at, cut, new: (
        sample[: at % len(sample)] + new + sample[at % len(sample) + cut :]
    ),
    st.sampled_from(SAMPLES),
    st.integers(0, 5000),
    st.sampled_from([0, 1, 5000]),
    st.binary(max_size=2) | st.sampled_from([b"9", b"-", b"\n", b","]),
)
READERS = {
    "problem": lambda path: load(path, max_liars=0),
    "readings": lambda path: list(Readings(path, ["s1", "s2"], timed=True)),
    "numbered": lambda path: list(Readings(path, ["1", "2"])),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fuzz")
    (folder / "A.csv").write_text("1\n2\n")
    return folder


def complaint(read, path, content):
    path.write_bytes(content)
    try:
        read(path)
    except InputError as error:
        return str(error)
    return None


@pytest.mark.parametrize("reader", READERS)
@settings(max_examples=300)
@given(content=TABLES | DAMAGED | st.binary(max_size=40))
def test_any_file(folder, reader, content):
    message = complaint(READERS[reader], folder / "file", content)
    assert message is None or (str(folder) in message and message.isprintable())


@settings(max_examples=300)
@given(lines=st.lists(LINES, max_size=3))
def test_any_problem_file(folder, lines):
    content = "\n".join(['matrix = "A.csv"', *lines]).encode()
    message = complaint(load, folder / "problem.toml", content)
    assert message is None or (str(folder) in message and message.isprintable())
