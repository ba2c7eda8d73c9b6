"""Beyond a limit there is a refusal that names it, before the memory is spent."""

import zipfile

import numpy as np
import openpyxl
import pytest
from scipy import sparse

import truemean
from truemean import InputError, Problem
from truemean.files.table import Table
from truemean.fitting import Replay
from truemean.limits import require_size


def test_too_many_unknowns_are_refused(tmp_path):
    np.save(tmp_path / "A.npy", np.ones((3, 20_000)))
    with pytest.raises(InputError, match=r"A.npy.* 20,000 unknowns, and the limit is 15,000"):
        truemean.load(tmp_path / "A.npy")
    for run in (truemean.fit, truemean.track):
        with pytest.raises(InputError, match="the limit is 15,000"):
            run(Problem(np.ones((3, 20_000))), [1, 2, 3])


def test_a_large_sparse_problem_is_admitted():
    require_size(Problem(sparse.vstack([sparse.eye_array(50_000)] * 3)))


def test_the_higher_limit_is_for_networks_alone():
    alone = sparse.eye_array(20_000)
    with pytest.raises(InputError, match="limit is 15,000, or 50,000 if each sensor reads a few"):
        require_size(Problem(sparse.vstack([alone, np.ones((1, 20_000))])))
    with pytest.raises(InputError, match="50,001 unknowns, and the limit is 50,000"):
        require_size(Problem(sparse.eye_array(50_001)))


def test_running_out_of_memory_is_a_refusal(monkeypatch):
    def finish(self):
        raise MemoryError

    monkeypatch.setattr(Replay, "finish", finish)
    with pytest.raises(InputError, match="memory ran out, with 3 sensors"):
        truemean.fit(Problem(np.ones((3, 1))), [1, 2, 3])


@pytest.mark.parametrize(
    ("row", "limit"),
    [(b"<row>" + b"<c/>" * 2_000_000 + b"</row>", "4 MB"), (b'<row r="999999999"/>', "1,048,576")],
    ids=["a long row", "a far row"],
)
def test_a_small_workbook_cannot_unpack_without_bound(tmp_path, row, limit):
    openpyxl.Workbook().save(tmp_path / "empty.xlsx")
    with (
        zipfile.ZipFile(tmp_path / "empty.xlsx") as empty,
        zipfile.ZipFile(tmp_path / "book.xlsx", "w", zipfile.ZIP_DEFLATED) as book,
    ):
        for name in empty.namelist():
            book.writestr(name, empty.read(name).replace(b"<sheetData>", b"<sheetData>" + row))
    with pytest.raises(InputError, match=f"limit of {limit}"):
        Table(tmp_path / "book.xlsx")


@pytest.mark.parametrize(("text", "limit"), [("1,", "200,000"), ("1", "131,072")])
def test_a_line_has_limits(tmp_path, text, limit):
    (tmp_path / "wide.csv").write_text(text * 300_000)
    with pytest.raises(InputError, match=f"line 1: .*limit .. {limit}"):
        Table(tmp_path / "wide.csv")
