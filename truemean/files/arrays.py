"""Files that hold a bare array: NumPy's .npy, and Matrix Market."""

import io
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from truemean.errors import InputError
from truemean.files.errors import os_errors
from truemean.files.formats import beginning, signature
from truemean.files.text import open_text

MAX_SIDE = 1_000_000
MAX_ENTRIES = 100_000_000


def read_array(path: Path) -> Any | None:
    """The file's array, dense or sparse; None if it is not such a file. A .npy is only mapped."""
    try:
        if signature(path).startswith(b"\x93NUMPY"):
            with os_errors(path):
                array = np.load(path, mmap_mode="r", allow_pickle=False)
        elif "%%mat" in beginning(path)[:16].lower():
            array = _matrix_market(path)
        else:
            return None
    except InputError:
        raise
    except Exception as error:  # a damaged header can raise nearly anything
        raise InputError(f"{path} is not a readable array: {str(error)!a}.") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{path} must hold real numbers, not {array.dtype}.")
    return array


def _matrix_market(path: Path) -> Any:
    with os_errors(path), open_text(path) as file:
        lines = [line.strip() for line in file]
    # SciPy's reader stops quietly at a character it does not know, taking 1,5 for 1.
    for number, line in enumerate(lines, 1):
        if not line.startswith("%") and line.strip("0123456789+-.eE \t"):
            raise InputError(f"{path}, line {number}: {line[:60]!a} is not a row of numbers.")
    text = "".join(f"{line}\n" for line in lines if line).encode(errors="replace")
    rows, columns, entries, *_ = scipy.io.mminfo(io.BytesIO(text))
    if max(rows, columns) > MAX_SIDE or entries > min(MAX_ENTRIES, len(text)):
        raise InputError(
            f"{path} declares {rows:,} × {columns:,} with {entries:,} entries: too many. "
            f"The limits are {MAX_SIDE:,} a side and {MAX_ENTRIES:,} entries, "
            "which must be in the file."
        )
    return scipy.io.mmread(io.BytesIO(text), spmatrix=False)
