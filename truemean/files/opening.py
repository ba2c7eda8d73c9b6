"""Picks the reader for a file, by its content."""

import re
from pathlib import Path
from typing import TypeAlias

from truemean.files.errors import os_errors
from truemean.files.formats import PARQUET, ZIP, signature
from truemean.files.influx import Influx, is_influx
from truemean.files.labview import LabView, is_labview
from truemean.files.parquet import from_parquet
from truemean.files.sheets import Delimited, Workbook

Sheet: TypeAlias = Delimited | Workbook | LabView


def open_sheet(path: Path, encoding: str | None = None) -> Sheet:
    """The file's rows. `book.xlsx#name` picks one sheet of a workbook."""
    with os_errors(path):
        named = re.fullmatch(r"(.+\.xls[xm])#(.+)", path.name, re.IGNORECASE)
        if named and not path.exists():
            return Workbook(path.with_name(named[1]), named[2])
        start = signature(path)
        if start.startswith(ZIP):
            return Workbook(path, None)
        if start.startswith(PARQUET) and not start[4:5].isalnum() and start[4:5] not in b",;\t ":
            return from_parquet(path)
        text = Delimited(path, encoding)
        if is_labview(text):
            return LabView(text)
        return Influx(text) if is_influx(text) else text
