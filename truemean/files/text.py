"""From bytes to text.

A file that does not mark its encoding is read as UTF-8, and bytes that are not UTF-8 are carried
along as surrogates. So a code page is a question only where a name holds such bytes.
"""

import codecs
import gzip
import io
import re
from pathlib import Path

from truemean.errors import InputError
from truemean.files.errors import AmbiguityError, quoted

CODE_PAGES = (*(f"cp{page}" for page in (*range(1250, 1259), 874, 932, 936, 949, 950)), "mac_roman")

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_UNDECODED = re.compile("[\udc80-\udcff]")


def open_bytes(path: Path) -> io.BufferedReader | gzip.GzipFile:
    """The file's content, unpacked on the way if it is gzipped."""
    file = path.open("rb")
    if not file.peek(2).startswith(b"\x1f\x8b"):
        return file
    file.close()
    return gzip.GzipFile(path)


def open_text(path: Path, encoding: str | None = None) -> io.TextIOWrapper:
    """The file as text, with every kind of line ending turned into a newline.

    It must be a regular file. `encoding` applies unless the file marks its own.
    """
    try:
        "".encode(encoding or "utf-8")
    except (LookupError, ValueError):
        raise InputError(f"No encoding is named {encoding!r}; try one like 'cp1252'.") from None
    with open_bytes(path) as start:
        encoding = _marked(start.read(256)) or encoding or "utf-8"
    errors = "replace" if encoding.startswith(("utf-16", "utf-32")) else "surrogateescape"
    return io.TextIOWrapper(open_bytes(path), encoding, errors)


def _marked(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    # ASCII in UTF-16 has a zero in every other byte.
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 16:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def decodings(text: str) -> list[str]:
    """What the text says in each code page; just itself, if it was UTF-8."""
    if not _UNDECODED.search(text):
        return [text]
    raw = text.encode(errors="surrogateescape")
    stray = _UNDECODED.sub(lambda s: bytes([ord(s[0]) & 0xFF]).decode("cp1252", "replace"), text)
    return [stray, *(raw.decode(page, errors="replace") for page in CODE_PAGES)]


def decoded(text: str) -> str:
    """The text, where its code page makes no difference.

    That is so for a Latin word whose accents the Western and the Central European pages agree
    on, as in Zürich. The byte for è in the one is č in the other, and is refused.
    """
    undecoded = len(_UNDECODED.findall(text))
    if not undecoded:
        return text
    raw = text.encode(errors="surrogateescape")
    western, central = (raw.decode(page, errors="replace") for page in ("cp1252", "cp1250"))
    latin = len(re.findall("[A-Za-z]", text)) >= undecoded and not re.search(rb"[^ -~]{3}", raw)
    if latin and western == central and "\ufffd" not in western:
        return western
    raise AmbiguityError(
        f"{quoted(text)} is not UTF-8, and the file does not say which code page it is in. "
        "Save the file as UTF-8.",
        "encoding",
    )
