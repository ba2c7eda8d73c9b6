"""A real PostgreSQL server in a temporary folder, on a free port of the loopback interface."""

import os
import shutil
import signal
import subprocess
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

import psycopg

from tests.support.recorder import free_port
from tests.support.server import wait_for

FOLDERS = sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)
PASSWORD = "only-for-tests"


def find_initdb():
    """Where `initdb` is, or None. Debian keeps it off the PATH."""
    return shutil.which("initdb", path=os.pathsep.join([os.environ["PATH"], *map(str, FOLDERS)]))


class Postgres:
    """`with Postgres(initdb) as postgres:` runs one, and `postgres.database()` gives a URL.

    Without `fsync` it is quicker, and still loses nothing unless the machine itself fails.
    With `following`, another of these, it is that one's standby until it is promoted.
    """

    def __init__(self, initdb, fsync=False, following=None, port=None):
        self._programs = Path(initdb).resolve().parent
        self._user = "nobody" if os.geteuid() == 0 else None  # it refuses to run as root
        self._fsync, self._following = fsync, following
        self._process = None
        self.port = port or free_port()
        self.url = f"postgresql://truemean:{PASSWORD}@127.0.0.1:{self.port}/postgres"

    def __enter__(self):
        self._folder = Path(tempfile.mkdtemp(prefix="truemean-postgres-"))
        try:
            (self._folder / "password").write_text(PASSWORD)
            if self._user:
                shutil.chown(self._folder, self._user)
                shutil.chown(self._folder / "password", self._user)
            if self._following:
                flags = f"pg_basebackup -D data -R -c fast --no-sync -d {self._following.url}"
            else:
                flags = "initdb -D data -U truemean --pwfile password -A scram-sha-256 -E UTF8 -N"
            assert self._run(*flags.split()).wait() == 0, self.log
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
        flags = f"-D data -h 127.0.0.1 -p {self.port} -c unix_socket_directories="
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
        self.execute("DROP SCHEMA IF EXISTS truemean CASCADE")
        return self.url

    def execute(self, sql):
        """The rows of one statement."""
        with psycopg.connect(self.url, autocommit=True) as connection:
            cursor = connection.execute(sql)
            return cursor.fetchall() if cursor.description else []

    def configure(self, name, value):
        """Changes a setting of the running server."""
        self.execute(f"ALTER SYSTEM SET {name} = '{value}'")
        self.execute("SELECT pg_reload_conf()")
        wait_for(lambda: self.execute(f"SHOW {name}") == [(value,)])

    @contextmanager
    def stalled(self):
        """Commits wait throughout the block, for a standby that is not there."""
        self.configure("synchronous_standby_names", "absent")
        try:
            wait_for(self._holds_commits)
            yield
        finally:
            self.configure("synchronous_standby_names", "")

    def _holds_commits(self):
        """The setting takes hold only once another of its processes has read it."""
        with closing(psycopg.connect(self.url)) as probe:
            probe.pgconn.send_query(b"SELECT pg_logical_emit_message(true, 'probe', '')")
            waits = f"SELECT wait_event FROM pg_stat_activity WHERE pid = {probe.info.backend_pid}"
            done = [("SyncRep",)], [("ClientRead",)]
            return wait_for(lambda: (now := self.execute(waits)) in done and now) == done[0]

    def promote(self):
        """Makes a standby a primary."""
        assert self.execute("SELECT pg_promote()") == [(True,)]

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
            psycopg.connect(self.url).close()
        except psycopg.OperationalError:
            return False
        return True


def url_of(*servers):
    """A URL that lists these servers, in this order."""
    hosts = ",".join(f"127.0.0.1:{server.port}" for server in servers)
    return f"postgresql://truemean:{PASSWORD}@{hosts}/postgres"
