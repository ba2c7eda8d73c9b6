"""A real PostgreSQL server in a temporary folder, on a free port of the loopback interface."""

import os
import shutil
import signal
import socket
import subprocess
import tempfile
from pathlib import Path

import psycopg

from tests.support.server import wait_for

FOLDERS = sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)
PASSWORD = "only-for-tests"


def find_initdb():
    """Where `initdb` is, or None. Debian keeps it off the PATH."""
    return shutil.which("initdb", path=os.pathsep.join([os.environ["PATH"], *map(str, FOLDERS)]))


class Postgres:
    """`with Postgres(initdb) as postgres:` runs one, and `postgres.database()` gives a URL.

    Without `fsync` it is quicker, and still loses nothing unless the machine itself fails.
    """

    def __init__(self, initdb, fsync=False):
        self._programs = Path(initdb).resolve().parent
        self._user = "nobody" if os.geteuid() == 0 else None  # it refuses to run as root
        self._fsync = fsync
        self._process = None
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self._port = probe.getsockname()[1]
        self._url = f"postgresql://truemean:{PASSWORD}@127.0.0.1:{self._port}/postgres"

    def __enter__(self):
        self._folder = Path(tempfile.mkdtemp(prefix="truemean-postgres-"))
        try:
            (self._folder / "password").write_text(PASSWORD)
            if self._user:
                shutil.chown(self._folder, self._user)
                shutil.chown(self._folder / "password", self._user)
            flags = "-D data -U truemean --pwfile password -A scram-sha-256 -E UTF8 --no-sync"
            assert self._run("initdb", *flags.split()).wait() == 0, self.log
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        if self._process:
            self.crash()
        shutil.rmtree(self._folder)

    def start(self):
        """Returns once it takes connections."""
        flags = f"-D data -h 127.0.0.1 -p {self._port} -c unix_socket_directories="
        self._process = self._run("postgres", *flags.split(), "-c", f"fsync={self._fsync}")
        wait_for(self._ready, timeout=120)

    def stop(self):
        """An orderly shutdown, which cuts off the clients."""
        self._end(signal.SIGINT)

    def crash(self):
        """No checkpoint is written, so the next start has to recover from the log."""
        self._end(signal.SIGQUIT)

    def database(self):
        """The URL of its one database, emptied of any state."""
        with psycopg.connect(self._url, autocommit=True) as connection:
            connection.execute("DROP SCHEMA IF EXISTS truemean CASCADE")
        return self._url

    @property
    def log(self):
        return (self._folder / "log").read_text()

    def _run(self, program, *flags):
        with (self._folder / "log").open("a") as log:
            command = [self._programs / program, *flags]
            return subprocess.Popen(
                command, cwd=self._folder, user=self._user, stdout=log, stderr=log
            )

    def _end(self, how):
        self._process.send_signal(how)
        self._process.wait(timeout=120)

    def _ready(self):
        assert self._process.poll() is None, self.log
        try:
            psycopg.connect(self._url).close()
        except psycopg.OperationalError:
            return False
        return True
