"""The ways in which people save one table. Each takes rows of text cells, and gives bytes."""

import io
import re

import openpyxl

_NUMBER = re.compile(r"-?\d+(\.\d+)?")


def text(rows, delimiter=",", end="\n", above="", below="", after=""):
    return above + "".join(delimiter.join(row) + after + end for row in rows) + below


def numbers(rows, spell):
    return [[spell(cell) if _NUMBER.fullmatch(cell) else cell for cell in row] for row in rows]


def commas(rows):
    return numbers(rows, lambda cell: cell.replace(".", ","))


def quoted(rows):
    return [[f'"{cell}"' for cell in row] for row in rows]


def workbook(rows, above=()):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in (*above, *numbers(rows, float)):
        book.active.append([None if cell == "" else cell for cell in row])
    book.save(file)
    return file.getvalue()


def _grouped(cell):
    return f"{float(cell):,.4f}".translate(str.maketrans(",.", ".,"))


_TEXTS = {
    "clean": text,
    "semicolons": lambda rows: text(rows, ";"),
    "decimal commas": lambda rows: text(commas(rows), ";"),
    "quoted decimal commas": lambda rows: text(quoted(commas(rows))),
    "thousands": lambda rows: text(numbers(rows, _grouped), ";"),
    "exponents": lambda rows: text(numbers(rows, lambda cell: f"{float(cell):.18E}")),
    "true minus": lambda rows: text(numbers(rows, lambda cell: cell.replace("-", "−"))),
    "tabs": lambda rows: text(rows, "\t"),
    "tabs and decimal commas": lambda rows: text(commas(rows), "\t"),
    "spaces": lambda rows: text([[f"{cell or 'NA':>12}" for cell in row] for row in rows], " "),
    "padded": lambda rows: text(rows, " , "),
    "quoted": lambda rows: text(quoted(rows)),
    "crlf": lambda rows: text(rows, end="\r\n"),
    "cr": lambda rows: text(rows, end="\r"),
    "no last newline": lambda rows: text(rows).rstrip("\n"),
    "title": lambda rows: text(rows, above="Survey of May\n\n"),
    "padded title": lambda rows: text(rows, above="Survey" + "," * (len(rows[0]) - 1) + "\n\n"),
    "comment": lambda rows: text(rows, above="# by the logger, version 2\n"),
    "sep line": lambda rows: text(rows, ";", above="sep=;\n"),
    "empty rows": lambda rows: text(rows, end="\n\n", below=",,\n"),
    "trailing separators": lambda rows: text(rows, after=",,"),
    "margin": lambda rows: text([["", *row] for row in rows]),
    "fenced": lambda rows: text(rows, above="```csv\n", below="```\n"),
}

SPELLINGS = {
    **{name: lambda rows, spell=spell: spell(rows).encode() for name, spell in _TEXTS.items()},
    **{
        encoding: lambda rows, encoding=encoding: text(rows, end="\r\n").encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "xlsx": workbook,
    "xlsx with a title": lambda rows: workbook(rows, above=[["Survey of May"], []]),
}
