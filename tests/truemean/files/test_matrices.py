import numpy as np
import pytest
import scipy.io
from scipy import sparse

from tests.support.spellings import SPELLINGS
from truemean import InputError
from truemean.files.matrices import read_matrix, read_vector

NAMES, COLUMNS = ["Zürich", "p2", "p3", "p4"], ["north", "south", "up"]
CELLS = [["1", "0", "2.5"], ["0.5", "-1.25", "1"], ["1", "1500.5", "0"], ["0", "1", "3"]]
VALUES = np.array(CELLS, float).tolist()
NAMED = [[name, *row] for name, row in zip(NAMES, CELLS, strict=True)]
FORMS = {
    "both": ([["sensor", *COLUMNS], *NAMED], NAMES, COLUMNS),
    "header": ([COLUMNS, *CELLS], None, COLUMNS),
    "names": (NAMED, NAMES, None),
    "bare": (CELLS, None, None),
}


def read(path, **options):
    matrix = read_matrix(path, **options)
    return matrix.values.toarray().tolist(), matrix.rows, matrix.columns


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_clean_matrix(write, spelling, form):
    rows, *names = FORMS[form]
    assert read(write(SPELLINGS[spelling](rows))) == (VALUES, *names)


@pytest.mark.parametrize(
    ("text", "rows", "columns"),
    [
        (",0,1\n0,5,6\n1,7,8\n", ["0", "1"], ["0", "1"]),  # pandas
        ('"a" "b"\n"p" 5 6\n"q" 7 8\n', ["p", "q"], ["a", "b"]),  # R
        ("Sensor,10,20\n101,5,6\n102,7,8\n", ["101", "102"], ["10", "20"]),
        ("Exported,today,\n\nsensor,a,b\np,5,6\nq,7,8\n", ["p", "q"], ["a", "b"]),
    ],
)
def test_names_are_told_from_coefficients(write, text, rows, columns):
    assert read(write(text)) == ([[5, 6], [7, 8]], rows, columns)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "sensor,a,b\np,1,2\nq,1,2\nr,1\n",
            r"line 4 \(sensor r\): 1 value, but the header names 2 unknowns",
        ),
        ("1,2\n3,4\n5,6,7\n1,1\n", "line 3: 3 values"),
        ("1,2\n3,4,5\n6,7,8\n", "line 1: 2 cells"),
        ("sensor,a\np,1\np,2\n", "line 3: line 2 is also named 'p'"),
        ("sensor,a,a\np,1,2\n", "line 1: more than one column is named 'a'"),
        ("sensor,a,b\np,,2\nq,1,2\n", "line 2: .* empty. Write 0"),
        ("sensor,a\np,1\nq,1O\n", "line 3, column 'a': '1O' is not a number"),
        ("sensor,a\np,1\nq,1e31\n", "line 3: .* limit"),
        ("1,x\n2,3\n", "line 1: 'x' is not a number"),
        (",0,2.5\n0.5,1,1\n1,-1,0\n", "line 1: the first cell is empty"),
        ("0,1,2\n1,0,0\n0,1,1\n", "line 1: this row may hold coefficients, or number"),
        ("k,a\n1,5\n2,6\n3,7\n", "line 1: the column 'k' may hold coefficients, or number"),
        ("sensor,a\np,1\nq,2\nTotal,3\n", "line 4: 'Total' sums up"),
        ("sensor;a\np;1.234\nq;2\n", r"line 2, column 'a': '1.234' may be 1.234 or 1234"),
        ("sensor;a\np;1,5\nq;2.5\n", "line 3, .* in a file with a decimal comma"),
        ('sensor,a\n"p,1\nq,2\n', "line 2: a quote is not closed"),
        ("sensor,a\n\x1b[2Jp,1\n", r"line 2: .*\\x1b.* control character"),
        ("sensor,a\n", "no rows of numbers"),
        ("\n\n", "is empty"),
        (b"\xd0\xcf\x11\xe0\0", "old or encrypted workbook"),
        (b"PK\x03\x04broken", "not a readable .xlsx"),
    ],
)
def test_what_cannot_be_read_surely_is_refused_with_its_place(write, text, message):
    with pytest.raises(InputError, match=f"file.csv.*{message}"):
        read_matrix(write(text))


def test_a_code_page_is_asked_for_only_where_it_changes_a_name(write):
    path = write("sensor,a\nКухня,1\n".encode("cp1251"))
    with pytest.raises(InputError, match=r"line 2: .* code page"):
        read_matrix(path)
    assert read_matrix(path, encoding="cp1251").rows == ["Кухня"]


def test_arrays_are_known_by_their_content(tmp_path):
    np.save(tmp_path / "a.npy", VALUES)
    scipy.io.mmwrite(tmp_path / "dense.mtx", np.array(VALUES))
    scipy.io.mmwrite(tmp_path / "sparse.mtx", sparse.coo_array(VALUES))
    for name in ("a.npy", "dense.mtx", "sparse.mtx"):
        assert read((tmp_path / name).rename(tmp_path / "matrix")) == (VALUES, None, None)


def test_a_sparse_matrix_too_large_to_be_dense_is_read(tmp_path):
    scipy.io.mmwrite(tmp_path / "A.mtx", sparse.coo_array(([2.0], ([7], [9])), (10**6, 10**6)))
    assert read_matrix(tmp_path / "A.mtx").values[7, 9] == 2


def test_a_pickle_is_never_loaded(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{}], object))
    with pytest.raises(InputError, match="not a readable array"):
        read_matrix(tmp_path / "a.npy")


def test_a_decimal_comma_in_matrix_market_is_not_cut_short(write):
    with pytest.raises(InputError, match="line 3"):
        read_matrix(write("%%MatrixMarket matrix coordinate real general\n1 1 1\n1 1 1,5\n"))


@pytest.mark.parametrize("text", ["unknown,value\nb,2\nA,1\n", "1\n2\n", "b,a\n2,1\n", "1 2"])
def test_a_vector_is_matched_by_name_or_else_by_position(write, text):
    assert read_vector(write(text), ["a", "b"]).tolist() == [1, 2]
