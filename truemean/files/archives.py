"""Looks a workbook over before it is parsed: a small archive can unpack into gigabytes."""

import re
import zipfile
from pathlib import Path
from typing import IO

from truemean.errors import InputError
from truemean.files.formats import FormatError

MB = 10**6
MAX_SHEET = 2000 * MB
MAX_ROW = 4 * MB  # ample for the 16,384 cells that a spreadsheet allows
# The parts that are parsed whole.
_MAX_PARTS = {"sharedstrings": 100 * MB, "styles": 20 * MB, "workbook": 20 * MB, "types": 20 * MB}
_ROW = re.compile(rb"<(?:\w{1,20}:)?row[ >]")


def require_workbook(path: Path, file: IO[bytes]) -> None:
    """Refuse an archive that is no .xlsx workbook, or that is beyond the limits."""
    with zipfile.ZipFile(file) as archive:
        names = archive.namelist()
        if "content.xml" in names:
            raise FormatError(path, "an OpenDocument file")
        if "xl/workbook.bin" in names:
            raise FormatError(path, "a binary workbook (.xlsb)")
        if "[Content_Types].xml" not in names:
            raise FormatError(path, "a zip archive")
        for part in archive.infolist():
            name = part.filename.lower()
            limit = next((size for word, size in _MAX_PARTS.items() if word in name), MAX_SHEET)
            if part.file_size > limit:
                raise InputError(
                    f"{path}: its part {part.filename!a} unpacks to {part.file_size // MB:,} MB, "
                    f"and the limit is {limit // MB:,} MB. Save the sheet as CSV."
                )
            if "worksheets/" in name and name.endswith(".xml"):
                with archive.open(part) as sheet:
                    _require_short_rows(path, sheet)


def _require_short_rows(path: Path, sheet: IO[bytes]) -> None:
    stretch = 0  # since a piece in which a row began
    while piece := sheet.read(2**16):
        stretch = 0 if _ROW.search(piece) else stretch + len(piece)
        if stretch > MAX_ROW:
            raise InputError(
                f"{path}: a row unpacks to more than the limit of {MAX_ROW // MB} MB. "
                "A sheet's row has at most 16,384 cells."
            )
