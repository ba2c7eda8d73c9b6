"""Readings from standard input, one on each line."""

import os
import sys
from collections.abc import Iterator

from truemean.errors import InputError
from worker_service.pacing import log
from worker_service.sources import Readings, Source, cause
from worker_service.sources.formats import Format
from worker_service.sources.kinds import FORMATS, Kind
from worker_service.sources.sharing import one_format
from worker_service.sources.system import pipe_readable
from worker_service.sources.text import CHUNK, LineReader

_PATIENCE_SECONDS = 60.0
_END = "Ctrl-Z" if sys.platform == "win32" else "Ctrl-D"


class StandardInput(Source):
    """Reads only as fast as the server acknowledges, so no amount of input is too much."""

    name = "standard input"
    can_wait = True

    def __init__(self, parse: Format) -> None:
        self._parse = parse

    def read(self) -> Iterator[Readings]:
        if os.isatty(0):
            log.info("Type a reading on each line, and %s at the end.", _END)
        lines = LineReader(self._parse, numbered=True)
        while chunk := _next_chunk():
            yield lines.feed(chunk)
        yield lines.feed(b"", final=True)


def _next_chunk() -> bytes:
    while True:
        try:
            return os.read(0, CHUNK)
        except BlockingIOError:  # the parent process left the pipe non-blocking
            pipe_readable(0, _PATIENCE_SECONDS)
        except OSError as error:
            raise InputError(f"Cannot read standard input: {cause(error)}.") from None


# The default, so it has no flag.
KIND = Kind(
    usage="",
    purpose="",
    open=lambda readers: StandardInput(one_format([reader.parse for reader in readers])),
    takes=FORMATS,
    place=lambda settings: "standard input",
)
