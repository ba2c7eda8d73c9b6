import os
import pty
import termios
import threading
from contextlib import closing

import pytest

from tests.support.server import wait_for
from tests.support.worker import take
from truemean.errors import InputError
from worker_service.sources import retried
from worker_service.sources.follow import Follow
from worker_service.sources.formats import Column, Number
from worker_service.sources.serial import Framing


def following(path, parse=None, baud=None):
    stream = retried(Follow(path, parse or Number(), baud))
    assert next(stream) == []
    return closing(stream)


def append(path, text, encoding="utf-8"):
    with path.open("ab") as file:
        file.write(text.encode(encoding))


def once_logged(caplog, text, action):
    """Repairs a source after it has complained."""
    threading.Thread(target=lambda: wait_for(lambda: text in caplog.text) and action()).start()


@pytest.fixture
def log(tmp_path):
    (tmp_path / "log").write_text("1\n2\n")
    return tmp_path / "log"


def test_only_new_and_whole_lines_are_read(log):
    append(log, "1")
    with following(log) as stream:
        append(log, "3\n4")
        assert take(stream, 1) == [13]
        append(log, "5\n")
        assert take(stream, 1) == [45]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le"])
@pytest.mark.parametrize("old_rows", [0, 3, 30_000])
def test_the_header_is_found_among_the_old_lines(tmp_path, encoding, old_rows):
    append(tmp_path / "log", "\ufefftime;temp\r\n" + "0;1,5\r\n" * old_rows, encoding)
    with following(tmp_path / "log", Column("temp")) as stream:
        append(tmp_path / "log", "9;2,5\r\n", encoding)
        assert take(stream, 1) == [2.5]


def test_rotation_by_renaming_loses_and_repeats_nothing(log):
    with following(log) as stream:
        append(log, "3\n")
        old = log.rename(log.with_suffix(".1"))
        log.touch()
        assert take(stream, 1) == [3]
        append(old, "4\n")  # the writer has not reopened yet
        append(log, "5\n")
        assert take(stream, 2) == [4, 5]


@pytest.mark.parametrize("new", [[7], [7, 8], [7, 8, 9, 10]])
def test_rotation_by_truncating_is_seen_even_if_the_file_has_grown_again(log, new):
    with following(log) as stream:
        log.write_text("".join(f"{value}\n" for value in new))
        assert take(stream, len(new)) == new


def test_a_file_that_comes_later_is_read_from_its_top(tmp_path, caplog):
    path = tmp_path / "log"
    once_logged(caplog, "No such file", lambda: path.write_text("1\n2\n"))
    with following(path) as stream:
        assert take(stream, 2) == [1, 2]


def test_a_named_pipe_outlives_its_writers(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with following(pipe) as stream:
        append(pipe, "1\n2")
        assert take(stream, 2) == [1, 2]
        append(pipe, "3\n")
        assert take(stream, 1) == [3]


class Serial:
    """A pseudo-terminal behind a link, as udev gives a USB device."""

    def __init__(self, link):
        self.link = link

    def plug_in(self):
        self.board, self.port = pty.openpty()
        self.link.symlink_to(os.ttyname(self.port))

    def unplug(self):
        self.link.unlink()
        os.close(self.board)
        os.close(self.port)


def test_a_serial_device_is_set_up_unplugged_and_found_again(tmp_path, caplog):
    device = Serial(tmp_path / "ttyUSB0")
    device.plug_in()
    with following(device.link, baud=19200) as stream:
        settings = termios.tcgetattr(device.port)
        assert settings[4] == termios.B19200 and not settings[3] & termios.ECHO
        os.write(device.board, b"21.5\r\n\xff\x00boot\r\n22.5\r")
        first, noise, second = take(stream, 3)
        assert (first, second) == (21.5, 22.5) and "not a number" in noise

        os.write(device.board, b"2")
        assert next(stream) == []
        device.unplug()
        once_logged(caplog, "will keep trying", device.plug_in)
        assert next(stream) == []
        os.write(device.board, b"23.5\n")
        assert take(stream, 1) == [23.5]
    device.unplug()


def test_the_tail_of_a_line_under_way_is_no_reading(tmp_path, monkeypatch):
    device = Serial(tmp_path / "ttyUSB0")
    device.plug_in()
    monkeypatch.setattr(
        "worker_service.sources.follow.set_up_port", lambda *_: os.write(device.board, b"1.5\n")
    )
    with following(device.link) as stream:
        os.write(device.board, b"21.5\n")
        assert take(stream, 1) == [21.5]
    device.unplug()


def test_a_folder_or_an_odd_baud_rate_is_refused(log):
    with pytest.raises(InputError, match="is a folder"):
        Follow(log.parent, Number())
    with pytest.raises(InputError, match="no baud rate of 9601"):
        Follow(log, Number(), 9601)


@pytest.mark.parametrize("old_rows", [2, 20_000])
@pytest.mark.parametrize("how", ["renamed", "rewritten"])
def test_a_longer_copy_gives_only_what_it_adds(tmp_path, old_rows, how):
    path, text = tmp_path / "log", "n,c\n" + "".join(f"{k},{k}\n" for k in range(old_rows))
    path.write_text(text)
    with following(path, Column("c")) as stream:
        for value in (-1, -2):
            text += f"0,{value}\n"
            if how == "renamed":
                (tmp_path / "new").write_text(text)
                (tmp_path / "new").rename(path)
            else:
                path.write_text(text)
            assert take(stream, 1) == [value]


def test_a_copy_that_is_caught_half_written_is_waited_for(log, monkeypatch):
    with following(log) as stream:
        log.write_text("1\n")
        monkeypatch.setattr("worker_service.sources.follow._COPYING_SECONDS", 60)
        rest = threading.Timer(0.2, append, [log, "2\n3\n"])
        rest.start()
        assert take(stream, 1) == [3]
        rest.join()


def test_a_copy_that_has_dropped_its_oldest_lines_gives_only_the_new(log):
    log.write_text("".join(f"{k}\n" for k in range(200)))
    with following(log) as stream:
        log.write_text("".join(f"{k}\n" for k in range(50, 202)))
        assert take(stream, 2) == [200, 201]


def test_seven_bits_with_parity(tmp_path):
    device, framing = Serial(tmp_path / "ttyUSB0"), Framing(9600, 7, "even", 2)
    device.plug_in()
    # A pseudo-terminal has no parity of its own, so see what a real port would be told.
    framing.apply(settings := termios.tcgetattr(device.port))
    wanted = termios.CS7 | termios.PARENB | termios.CSTOPB
    assert settings[2] & (wanted | termios.CSIZE | termios.PARODD) == wanted
    with closing(Follow(device.link, Number(), 9600, 7, "even", 2).read()) as stream:
        assert next(stream) == []
        os.write(device.board, bytes(byte | byte.bit_count() % 2 << 7 for byte in b"21.5\r\n"))
        assert take(stream, 1) == [21.5]
    device.unplug()


@pytest.mark.parametrize("odd", [{"data_bits": 9}, {"parity": "E"}, {"stop_bits": 3}])
def test_an_odd_framing_is_refused(odd):
    with pytest.raises(InputError, match="must be"):
        Framing(**odd)
