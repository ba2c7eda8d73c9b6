"""Readings from a file as it grows and is rotated, or from a serial device or a named pipe."""

import os
import select
import stat
import termios
import time
import tty
from collections.abc import Iterator
from pathlib import Path

from truemean.errors import InputError
from worker_service.sources import Readings, Source, SourceError
from worker_service.sources.formats import Format
from worker_service.sources.text import CHUNK, LineReader

_IDLE_SECONDS = 0.1
_REMEMBERED_BYTES = 256


class Follow(Source):
    """Like `tail -F -n 0`: what the file held at the start is old, and is not sent."""

    def __init__(self, path: Path, parse: Format, baud: int | None = None) -> None:
        if path.is_dir():
            raise InputError(f"{path} is a folder; --follow takes a file or a device.")
        if baud is not None and not (baud and hasattr(termios, f"B{baud}")):
            raise InputError(f"This system has no baud rate of {baud}.")
        self.name = str(path)
        self._path, self._parse, self._baud = path, parse, baud
        self._holds_old_lines = True

    def read(self) -> Iterator[Readings]:
        while True:
            try:
                file = os.open(self._path, os.O_RDONLY | os.O_NONBLOCK | os.O_NOCTTY)
            except FileNotFoundError:
                self._holds_old_lines = False
                raise
            try:
                regular = stat.S_ISREG(os.fstat(file).st_mode)
                yield from self._tail(file) if regular else self._listen(file)
            finally:
                os.close(file)

    def _tail(self, file: int) -> Iterator[Readings]:
        """Read until the file is replaced or truncated."""
        lines = LineReader(self._parse)
        position = os.fstat(file).st_size if self._holds_old_lines else 0
        self._holds_old_lines = True  # should this fail, the next attempt must not repeat it
        _pass_over(file, position, lines)
        latest = _before(file, position)
        yield []
        # Comparing the bytes also catches a file that was truncated and has grown again.
        while _before(file, position) == latest:
            replaced = self._is_replaced(file)
            if chunk := os.pread(file, CHUNK, position):
                position += len(chunk)
                latest = (latest + chunk)[-_REMEMBERED_BYTES:]
                yield lines.feed(chunk)
            elif replaced:
                break
            else:
                time.sleep(_IDLE_SECONDS)
        self._holds_old_lines = False

    def _is_replaced(self, file: int) -> bool:
        """Whether the writer has moved on: until the new file has data, it may be on the old."""
        try:
            current = self._path.stat()
        except FileNotFoundError:
            return False
        return current.st_size > 0 and not os.path.samestat(current, os.fstat(file))

    def _listen(self, device: int) -> Iterator[Readings]:
        """Read until the device goes, or the pipe is replaced."""
        serial = os.isatty(device)
        if serial:
            _set_up_port(device, self._baud)
        lines = LineReader(self._parse, mid_line=serial and _has_data(device))
        yield []
        while os.path.samestat(self._path.stat(), os.fstat(device)):
            if not _has_data(device):
                continue
            if chunk := os.read(device, CHUNK):
                yield lines.feed(chunk)
            elif serial:
                raise SourceError("the device has hung up")
            else:  # the pipe's writer has left
                yield lines.feed(b"", final=True)
                lines = LineReader(self._parse)
                time.sleep(_IDLE_SECONDS)


def _pass_over(file: int, end: int, lines: LineReader) -> None:
    """Show `lines` the file's top, for its encoding and header, and its unfinished last line."""
    top = min(end, CHUNK)
    lines.feed(os.pread(file, top, 0))
    rest = max(top, (end - CHUNK) // 2 * 2)
    lines.feed(os.pread(file, end - rest, rest))


def _before(file: int, position: int) -> bytes:
    size = min(position, _REMEMBERED_BYTES)
    return os.pread(file, size, position - size)


def _has_data(device: int) -> bool:
    return bool(select.select([device], [], [], _IDLE_SECONDS)[0])


def _set_up_port(port: int, baud: int | None) -> None:
    try:
        tty.setraw(port, termios.TCSAFLUSH)
        if baud is not None:
            settings = termios.tcgetattr(port)
            settings[tty.ISPEED] = settings[tty.OSPEED] = getattr(termios, f"B{baud}")
            termios.tcsetattr(port, termios.TCSAFLUSH, settings)
    except termios.error as error:
        raise OSError(*error.args) from None
