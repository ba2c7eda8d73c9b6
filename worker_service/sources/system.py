"""What the sources need of the operating system, where Windows and Unix differ."""

import os
import subprocess
import sys
from pathlib import Path

if sys.platform == "win32":
    import _winapi
    import msvcrt
    import select
    import time

    _SHARE_ALL = 7  # read, write and delete; without the last, its writer could not rotate a log
    _PEEK_SECONDS = 0.01

    def open_to_follow(path: Path) -> int:
        """A descriptor for reading, which keeps nobody from renaming or deleting the file."""
        access, existing = _winapi.GENERIC_READ, _winapi.OPEN_EXISTING
        handle = _winapi.CreateFile(str(path), access, _SHARE_ALL, 0, existing, 0, 0)
        return msvcrt.open_osfhandle(handle, os.O_RDONLY | os.O_NOINHERIT)

    def readable(descriptor: int, seconds: float) -> bool:
        """Whether a socket has something to read, or has ended, within so long."""
        return bool(select.select([descriptor], [], [], seconds)[0])

    def pipe_readable(descriptor: int, seconds: float) -> bool:
        """Whether a pipe has something to read, or has ended, within so long."""
        handle, deadline = msvcrt.get_osfhandle(descriptor), time.monotonic() + seconds
        try:
            while not _winapi.PeekNamedPipe(handle, 0)[0]:
                if time.monotonic() > deadline:
                    return False
                time.sleep(_PEEK_SECONDS)
        except BrokenPipeError:
            pass
        return True

    def kill_with_children(process: "subprocess.Popen[bytes]") -> None:
        """End a process, and all that it started."""
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(process.pid)], capture_output=True)
        process.kill()

else:
    import selectors
    import signal
    from contextlib import suppress

    _SELECT_LIMIT = 1024

    def open_to_follow(path: Path) -> int:
        """A descriptor for reading, without waiting for a pipe's writer or a modem's carrier."""
        return os.open(path, os.O_RDONLY | os.O_NONBLOCK | os.O_NOCTTY)

    def readable(descriptor: int, seconds: float) -> bool:
        """Whether a socket, pipe or device has something to read, or has ended, within so long."""
        # `select` cannot take the high numbers of a large gateway, nor `poll` a device on macOS.
        kind = selectors.SelectSelector if descriptor < _SELECT_LIMIT else selectors.PollSelector
        with kind() as selector:
            selector.register(descriptor, selectors.EVENT_READ)
            return bool(selector.select(seconds))

    pipe_readable = readable

    def kill_with_children(process: "subprocess.Popen[bytes]") -> None:
        """End a process that leads a session, and all that it started."""
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)


def read_at(file: int, size: int, position: int) -> bytes:
    """Up to so many bytes, from this place in a file."""
    os.lseek(file, position, os.SEEK_SET)
    return os.read(file, size)
