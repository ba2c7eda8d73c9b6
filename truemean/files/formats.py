"""Knows a file's format by its first bytes, so that one we cannot read is refused by name."""

import re
from pathlib import Path

from truemean.errors import InputError
from truemean.files.errors import os_errors
from truemean.files.text import open_bytes, open_text

TABLES = "CSV or other delimited text (also gzipped), .xlsx and Parquet"
ZIP, PARQUET = b"PK\x03\x04", b"PAR1"

_BINARY = {
    rb"\xd0\xcf\x11\xe0": "an old or encrypted workbook",
    rb"\xfd7zXZ": "compressed with xz",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    rb"BZh\d1AY": "compressed with bzip2",
    rb"\x04\x22\x4d\x18": "compressed with LZ4",
    rb"7z\xbc\xaf": "a 7-Zip archive",
    rb"Rar!\x1a": "a RAR archive",
    rb".{257}ustar": "a tar archive",
    rb"\x89HDF": "HDF5 or NetCDF",
    rb"CDF[\x01\x02\x05]": "NetCDF",
    rb"MATLAB \d\.\d MAT": "a MATLAB file",
    rb"SQLite format 3": "an SQLite database",
    rb"TDSm": "a TDMS file",
    rb"ARROW1|FEA1": "an Arrow or Feather file",
    rb"Obj\x01": "an Avro file",
    rb"\x80[\x04\x05]\x95": "a Python pickle",
    rb'"TOB[123]"': "a Campbell binary table (TOB)",
    rb"%PDF-": "a PDF",
    rb"\x89PNG|\xff\xd8\xff": "a picture",
    # These are read from a plain file, so here they are packed or piped.
    ZIP: "a zip archive or workbook, inside gzip or a pipe",
    PARQUET + rb"\x15": "Parquet, inside gzip or a pipe",
    rb"\x93NUMPY": "a NumPy array",
}
_TEXT = {
    r"(?i)<!doctype html|<html|<table": "HTML",
    r"<\?xml|<\w+ xmlns": "XML",
    r'\{\s*["}]|\[\s*[\[{]': "JSON",
    r'(strict )?(di)?graph( [\w"]+)?\s*\{': "a Graphviz file",
    r"(?i)\*(vertices|network) ": "a Pajek file",
    r"[\w.-]+(,[\w.-]+=\S+)? [\w.-]+=\S+ \d{10,19}\n": "InfluxDB's line protocol",
}


def signature(path: Path) -> bytes:
    """The first bytes of a regular file, which tell its format better than its name does."""
    with os_errors(path):
        if not path.is_file():
            return b""
        with path.open("rb") as file:
            return file.read(16)


def beginning(path: Path, encoding: str | None = None) -> str:
    """The first of a regular file's text, unpacked."""
    with os_errors(path):
        if not path.is_file():
            return ""
        with open_text(path, encoding) as file:
            return file.read(4096)


def foreign(path: Path, encoding: str | None) -> str | None:
    """What the file is, if that is not delimited text."""
    with open_bytes(path) as file:
        start = file.read(512)
    with open_text(path, encoding) as file:
        text = file.read(4096).lstrip()
    found = [name for magic, name in _BINARY.items() if re.match(magic, start, re.DOTALL)]
    found += [name for opening, name in _TEXT.items() if re.match(opening, text)]
    if "\0" in text.partition("\n")[0]:
        found.append("not a text file")
    return next(iter(found), None)


class FormatError(InputError):
    """A file is in a format that cannot be read. A caller that reads more than tables says so."""

    def __init__(self, path: Path, name: str, accepted: str = TABLES) -> None:
        super().__init__(f"{path} is {name}. The formats that can be read are {accepted}.")
        self.path, self.name = path, name

    def besides(self, formats: str) -> "FormatError":
        """The same refusal, from a reader that takes these formats too."""
        return FormatError(self.path, self.name, f"{formats}, {TABLES}")
