"""An experiment's table as a CSV file, from which its plot is drawn."""

import csv
import math
from contextlib import suppress
from pathlib import Path
from typing import TypeAlias

from truemean.study.trial import Row

Table: TypeAlias = list[Row]


def write_table(table: Table, path: Path) -> Path:
    """NaN becomes a blank."""
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(table[0])
        writer.writerows(map(_text, row.values()) for row in table)
    return path


def read_table(path: Path) -> Table:
    """The inverse of `write_table`."""
    with path.open(newline="", encoding="utf-8-sig") as file:
        header, *lines = filter(None, csv.reader(file))
    if not lines:
        raise ValueError("there is only a header")
    return [dict(zip(header, map(_value, line), strict=True)) for line in lines]


def _text(value: object) -> object:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.6g}"
    return value


def _value(text: str) -> object:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text or math.nan
