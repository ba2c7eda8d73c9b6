"""Turns bytes into lines and lines into readings, however the bytes are cut into chunks."""

import codecs
import re
from functools import lru_cache

from worker_service.sources import NoReading, Readings
from worker_service.sources.formats import Format
from worker_service.sources.sharing import Several

CHUNK = 32_768
LONGEST_LINE = 65_536
_BOM = "\ufeff"


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


# Digits are the same in every code page, so a wrong guess can only garble a column's name.
codecs.register_error("truemean-cp1252", _as_windows_text)


def _decoder_for(start: bytes) -> codecs.IncrementalDecoder:
    if re.match(rb"\xff\xfe|[^\0]\0[^\0]\0", start):
        return codecs.getincrementaldecoder("utf-16-le")("replace")
    if re.match(rb"\xfe\xff|\0[^\0]\0[^\0]", start):
        return codecs.getincrementaldecoder("utf-16-be")("replace")
    return codecs.getincrementaldecoder("utf-8")("truemean-cp1252")


class LineReader:
    """Reads a reading from each line of a stream of bytes. Blank lines are passed over.

    Args:
        numbered: Whether the stream starts at its first line, so that messages can count lines.
        mid_line: Whether it may start within a line, whose tail could pass for a number.
    """

    def __init__(self, parse: Format, *, numbered: bool = False, mid_line: bool = False) -> None:
        self._parse, self._numbered, self._mid_line = parse, numbered, mid_line
        self._start = b""
        self._decoder: codecs.IncrementalDecoder | None = None
        self._partial = ""
        self._after_return = False
        self._count = 0

    def feed(self, data: bytes, final: bool = False) -> Readings:
        """The readings on the lines that `data` completes. `final` completes the last one."""
        *lines, partial = (self._partial + self._text(data, final)).split("\n")
        self._partial = partial[: LONGEST_LINE + 1]
        if final:
            lines.append(partial)
        if self._mid_line and lines:
            lines[0], self._mid_line = "", False
        readings: Readings = []
        for count, line in enumerate(lines, self._count + 1):
            if len(line) > LONGEST_LINE:
                found: Readings = [NoReading(f"a line is longer than {LONGEST_LINE} characters")]
            elif line and not line.isspace():
                found = self._parse.readings(line)
            else:
                continue
            for each in found:
                if self._numbered and isinstance(each, NoReading):
                    each.args = (f"line {count}: {each}",)
            readings += found
        self._count += len(lines)
        return readings

    def _text(self, data: bytes, final: bool) -> str:
        if self._decoder is None:
            data = self._start = self._start + data
            undecided = len(data) < 2 or (len(data) < 4 and b"\0" in data)
            if undecided and not final:
                return ""
            self._decoder = _decoder_for(data)
        text = self._decoder.decode(data, final).replace(_BOM, "")
        # A return ends its line at once, so a line feed in the next chunk must not end another.
        rest = text.removeprefix("\n") if self._after_return else text
        self._after_return = text.endswith("\r") if text else self._after_return
        return rest.replace("\r\n", "\n").replace("\r", "\n")


def read_document(data: bytes, parse: Format) -> Readings:
    """The readings in a whole reply, file or message."""
    if isinstance(parse, Several):
        return parse.each(lambda one: read_document(data, one))
    if not parse.spans_lines:
        return LineReader(parse).feed(data, final=True) or [NoReading("there is no number in it")]
    return parse.readings(_decoded(data))


@lru_cache(maxsize=1)  # the sensors of a shared source read one document in turn
def _decoded(data: bytes) -> str:
    return _decoder_for(data).decode(data, True).removeprefix(_BOM)
