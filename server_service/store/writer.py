"""A server's blocking work on its state. One thread does all of it, on one connection."""

import logging
import os
import time
from collections.abc import Sequence

from server_service import tokens
from server_service.clock import SLACK, Clock
from server_service.store import changes, rewinding
from server_service.store.batch import Batch, Receipt
from server_service.store.commit import commit
from server_service.store.database import Database
from server_service.store.errors import StateError, StoreUnavailable
from server_service.store.mirror import Mirror
from server_service.store.queues import Feed
from server_service.store.series import Series
from truemean.errors import listing
from truemean.problem import Problem

_PROBE_BYTES = 16_384  # more than a small commit writes

log = logging.getLogger(__name__)


class Writer:
    """Commits batches, and keeps its attributes, which any thread may read, up to date.

    Attributes:
        mirror: The committed statistics.
        feed: The latest measurements that this server committed.
        keyring: Whom each token speaks for.
        failure: Why the state cannot be written to at present, or None if it can.
        worked: The seconds of processor time that commits have taken.
    """

    def __init__(self, database: Database, problem: Problem, clock: Clock) -> None:
        self._database, self._problem, self._clock = database, problem, clock
        self._minded: tuple[int, float] | None = None
        self._series = Series(database, problem)
        self.mirror, self.feed = Mirror(problem), Feed()
        self.keyring = tokens.Keyring(problem)
        self.failure: str | None = None
        self.worked = 0.0

        if not (database.claim() or database.shared):
            raise StateError(
                f"Another truemean server is using {database.name}."
                " Stop it, or give this one a --state of its own."
            )
        if changed := changes.adopt(database, self._series, clock.now()):
            log.warning(
                "The matrix has changed for %s. Measurements made under another row are set"
                " aside, and return if the row does.",
                listing(changed),
            )
        tokens.issue(database, tokens.holders(problem))
        self._catch_up()
        self._mind_the_clock()

    def commit(self, batches: Sequence[Batch]) -> list[Receipt | Exception]:
        """Store a group of batches, and say what became of each."""
        began = time.thread_time()
        try:
            done = commit(self._database, self._series, self._problem, batches, self._clock.now())
        except Exception as error:
            self._fail(error)
            # The cause names paths and hosts, which are the operator's business.
            failure = StoreUnavailable("The server cannot store measurements now. Retry later.")
            for batch in batches:
                batch.lane.failure = failure
            return [failure] * len(batches)
        if done.written:
            self.mirror.update(done.written)
            self.feed.put([(each.row, each.values) for each in done.news])
        self.worked += time.thread_time() - began
        return done.outcomes

    def reset(self, sensor: str) -> None:
        """Forget one sensor's measurements."""
        changes.reset(self._database, sensor, self._clock.now())
        self._catch_up()

    def rotate(self, sensor: str) -> str:
        """Replace a sensor's token, and return the new one."""
        token = tokens.new_token()
        tokens.install(self._database, {sensor: token})
        self._catch_up()
        return token

    def look_around(self) -> None:
        """Take the lead if it is free, see what others wrote, and see whether a failure is over."""
        try:
            self._database.claim()
            if self._database.changed_elsewhere() or self.failure:
                self._catch_up()
            self._mind_the_clock()
            if self.failure:
                self._probe()
                self.failure = None
                log.warning("%s can be written to again.", self._database.name)
        except Exception as error:
            self._fail(error)

    def _catch_up(self) -> None:
        with self._database.reading():
            self.keyring.refresh(self._database)
            self.mirror.update(self._series.newer_than(self.mirror.versions))

    def _mind_the_clock(self) -> None:
        """Set aside what is dated after the clock, and bring back what no longer is."""
        now, newest = self._clock.now(), self.mirror.newest
        ahead = newest > now + SLACK
        situation = self._clock.steps, ahead and newest
        if not self._database.claimed or situation == self._minded:
            return
        if ahead:
            log.warning(
                "Stored readings are dated up to %.0f s after this server's clock, so one of the"
                " two is wrong. They still count, but are left out of the windows.",
                newest - now,
            )
        rewinding.rewind(self._database, self._series, self._problem, now, ahead)
        self._minded = situation
        self._catch_up()

    def _probe(self) -> None:
        """Write something, since a server that is thought unwell gets no batches to try."""
        with self._database.writing():
            self._database.put("checkpoints", [("", b"", os.urandom(_PROBE_BYTES), 0)])

    def _fail(self, error: Exception) -> None:
        if not self.failure:
            unexpected = None if isinstance(error, StateError) else error
            log.error("%s Measurements are refused meanwhile.", error, exc_info=unexpected)
        self.failure = str(error) or repr(error)
