"""A full disk refuses writes and loses nothing. The limits are real, so a child meets them."""

import asyncio
import os
import resource
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from server_service.ledger import Ledger, StoreUnavailable
from tests.support.ledgers import column, counts, until
from truemean import Problem


def run_child(shortage, folder, *wrapper):
    root = Path(__file__).parents[3]
    command = [*wrapper, sys.executable, __file__, shortage.__name__, folder]
    child = subprocess.run(
        command, env=os.environ | {"PYTHONPATH": str(root)}, capture_output=True, text=True
    )
    assert child.returncode == 0, child.stderr
    return child.stderr


def test_a_limit_on_the_size_of_files(tmp_path):
    assert "can be written to again" in run_child(files_cannot_grow, tmp_path)


def test_a_full_file_system(tmp_path, program):
    mount = 'mount -t tmpfs -o size=2m tmpfs "$0" && exec "$@"'
    private = [program("unshare"), "--map-root-user", "--mount", "sh", "-c", mount, tmp_path]
    if subprocess.run([*private, "true"]).returncode:
        pytest.skip("this user may not mount a file system")
    assert "disk is full" in run_child(disk_is_nearly_full, tmp_path, *private)


@contextmanager
def files_cannot_grow(folder):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, limits[1]))
    yield
    resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@contextmanager
def disk_is_nearly_full(folder):
    disk = os.statvfs(folder)
    (folder / "ballast").write_bytes(bytes(disk.f_bavail * disk.f_frsize - 100_000))
    yield
    (folder / "ballast").unlink()


async def fill_up_and_recover(shortage, folder):
    problem, state, sent = Problem([[1]], 0), str(folder / "state"), 0
    async with Ledger.open(problem, state) as ledger:
        with shortage(folder):
            with pytest.raises(StoreUnavailable):
                while sent < 1000:
                    await ledger.submit("s1", [sent], run="r", sequence=sent)
                    sent += 1
            assert ledger.failure and counts(ledger)["s1"] == sent > 0
            if shortage is disk_is_nearly_full:
                with pytest.raises(StoreUnavailable):
                    await ledger.backup(folder / "backup")
                assert not (folder / "backup" / "state.db").exists()
        await until(lambda: not ledger.failure)
        assert (await ledger.submit("s1", [sent], run="r", sequence=sent)).accepted == 1
    async with Ledger.open(problem, state) as ledger:
        assert (counts(ledger)["s1"], column(ledger, "mean")["s1"]) == (sent + 1, sent / 2)


if __name__ == "__main__":
    asyncio.run(fill_up_and_recover(globals()[sys.argv[1]], Path(sys.argv[2])))
