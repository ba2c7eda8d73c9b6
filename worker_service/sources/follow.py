"""Readings from a file as it grows and is rotated, or from a serial device or a named pipe."""

import os
import re
import stat
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from truemean.errors import InputError
from worker_service.sources import Readings, Source, SourceError
from worker_service.sources.formats import Format
from worker_service.sources.kinds import FORMATS, Kind, Reader, agreed, same_file
from worker_service.sources.serial import Framing, set_up_port
from worker_service.sources.sharing import one_format
from worker_service.sources.system import open_to_follow, read_at, readable
from worker_service.sources.text import CHUNK, LineReader

_IDLE_SECONDS = 0.1
_REMEMBERED_BYTES = 256
_COPYING_SECONDS = 2.0  # how long a file that may be half of a copy is waited for
_SEARCHED_BYTES = 2 * 2**20
_WINDOWS_DEVICE = re.compile(r"^\\\\\.\\|(^|[\\/])COM\d+:?$", re.IGNORECASE)


class Follow(Source):
    """Like `tail -F -n 0`: what the file held at the start is old, and is not sent."""

    def __init__(
        self,
        path: Path,
        parse: Format,
        baud: int | None = None,
        data_bits: int | None = None,
        parity: str | None = None,
        stop_bits: int | None = None,
    ) -> None:
        framed = (baud, data_bits, parity, stop_bits) != (None,) * 4
        if sys.platform == "win32" and (framed or _WINDOWS_DEVICE.search(str(path))):
            raise InputError(
                "On Windows, --follow takes only files. For a serial port or a named pipe, have"
                " another program print its lines, and pipe them in."
            )
        if path.is_dir():
            raise InputError(f"{path} is a folder; --follow takes a file or a device.")
        self.name = str(path)
        self._path, self._parse = path, parse
        self._framing = Framing(baud, data_bits, parity, stop_bits)
        self._holds_old_lines = True
        # What has been read: its length, and its first and last bytes.
        self._position, self._top, self._latest = 0, b"", b""

    def read(self) -> Iterator[Readings]:
        while True:
            try:
                file = open_to_follow(self._path)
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
        start = os.fstat(file).st_size if self._holds_old_lines else self._first_unread(file)
        self._holds_old_lines = False
        _pass_over(file, start, lines)
        self._top, self._latest = read_at(file, min(start, CHUNK), 0), _before(file, start)
        self._position = start
        yield []
        # Comparing the bytes also catches a file that was truncated and has grown again.
        while _before(file, self._position) == self._latest:
            replaced = self._is_replaced(file)
            if chunk := read_at(file, CHUNK, self._position):
                self._position += len(chunk)
                self._top += chunk[: CHUNK - len(self._top)]
                self._latest = (self._latest + chunk)[-_REMEMBERED_BYTES:]
                yield lines.feed(chunk)
            elif replaced:
                break
            else:
                time.sleep(_IDLE_SECONDS)

    def _first_unread(self, file: int) -> int:
        """Where the news starts in a file that took the old one's place, and may be a copy."""
        self._await_copying(file)
        if self._starts_alike(file) and _before(file, self._position) == self._latest:
            return self._position
        # A copy that has dropped its oldest lines holds our last ones further up.
        start = max(self._position - _SEARCHED_BYTES, 0)
        text = read_at(file, self._position - start, start)
        place = text.find(self._latest)
        if len(self._latest) == _REMEMBERED_BYTES and 0 <= place == text.rfind(self._latest):
            return start + place + _REMEMBERED_BYTES
        return 0

    def _await_copying(self, file: int) -> None:
        """Wait while the file is a mere beginning of the old one. An empty one has no news yet."""
        size, deadline = 0, time.monotonic() + _COPYING_SECONDS
        while time.monotonic() < deadline and not self._is_replaced(file):
            before, size = size, os.fstat(file).st_size
            if size >= self._position or not self._starts_alike(file):
                return
            if not size or size - before >= CHUNK:
                deadline = time.monotonic() + _COPYING_SECONDS
            time.sleep(_IDLE_SECONDS)

    def _starts_alike(self, file: int) -> bool:
        return self._top.startswith(read_at(file, len(self._top), 0))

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
            set_up_port(device, self._framing)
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
    lines.feed(read_at(file, top, 0))
    rest = max(top, (end - CHUNK) // 2 * 2)
    lines.feed(read_at(file, end - rest, rest))


def _before(file: int, position: int) -> bytes:
    size = min(position, _REMEMBERED_BYTES)
    return read_at(file, size, position - size)


def _has_data(device: int) -> bool:
    return readable(device, _IDLE_SECONDS)


def _open(readers: Sequence[Reader]) -> Follow:
    framing = (agreed(readers, key) for key in ("baud", "data_bits", "parity", "stop_bits"))
    parse = one_format([reader.parse for reader in readers])
    return Follow(readers[0].settings["follow"], parse, *framing)


KINDS = [
    Kind(
        "--follow FILE",
        "Follow a log, a serial device or a named pipe.",
        _open,
        own={
            "--baud N": "The serial device's speed.",
            "--data-bits N": "Its data bits, from 5 to 8. Default: 8.",
            "--parity NAME": "Its parity: none, even or odd. Default: none.",
            "--stop-bits N": "Its stop bits, 1 or 2.",
        },
        takes=FORMATS,
        place=same_file("follow"),
    )
]
