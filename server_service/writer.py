"""A server's blocking work on its state, for one problem. It all runs on the writing thread."""

import logging
from collections.abc import Sequence

from server_service import tokens
from server_service.clock import SLACK, Clock
from server_service.store import actions, mutes, rewinding, served
from server_service.store.batch import Batch, Receipt
from server_service.store.commit import commit
from server_service.store.database import Database
from server_service.store.mirror import Mirror
from server_service.store.outline import Outline
from server_service.store.queues import Feed
from server_service.store.series import Series
from truemean.problem import Problem

log = logging.getLogger(__name__)


class Writer:
    """Commits batches, and keeps its attributes, which any thread may read, up to date.

    Attributes:
        mirror: The committed statistics, and the mutes.
        feed: The latest measurements that this server committed.
        keyring: Whom each token speaks for.
        reloads: As in `Served`.
        behind: Whether the state's problem is no longer this one.
        last_action: The serial number of the latest action that it has logged and followed.
    """

    def __init__(
        self, database: Database, problem: Problem, outline: Outline, clock: Clock, last_action: int
    ) -> None:
        """The problem must be the state's, or have been."""
        self._database, self.problem, self.clock = database, problem, clock
        self.outline, self._series = outline, Series(database, problem)
        self._minded: tuple[int, float] | None = None
        self._muted: set[str] = set()
        self.mirror, self.feed = Mirror(problem), Feed()
        self.keyring = tokens.Keyring(problem, clock.now)
        self.reloads, self.behind, self.last_action = 0, False, last_action
        tokens.issue(database, tokens.holders(problem))
        self.catch_up(wholly=True)
        self._mind_the_clock()

    def commit(self, batches: Sequence[Batch]) -> list[Receipt | Exception]:
        """Store a group of batches, and say what became of each."""
        now, muted = self.clock.now(), self.mirror.mutes
        done = commit(self._database, self._series, self.problem, muted, batches, now)
        if done.written:
            self.mirror.update(done.written)
            self.feed.put([(each.row, each.values) for each in done.news])
        return done.outcomes

    def look_around(self) -> None:
        """Take the lead if it is free, and see what others wrote and what time has changed."""
        self._database.claim()
        if self._database.changed_elsewhere():
            self.catch_up()
        self._mind_the_clock()
        self._mind_the_mutes()

    def catch_up(self, *, wholly: bool = False) -> None:
        """Take in whatever has been written but by `commit`."""
        database = self._database
        with database.reading():
            if (latest := actions.latest(database)) != self.last_action or wholly:
                self._follow_actions()
                self.last_action = latest
            self.keyring.refresh(database)
            self.mirror.update(self._series.newer_than(self.mirror.versions))

    def _follow_actions(self) -> None:
        database = self._database
        if present := served.read(database):
            self.keyring.follow(present)
            self.reloads, self.behind = present.reloads, present.outline != self.outline
        self.mirror.set_mutes(mutes.read(database, self.problem))
        for each in actions.after(database, self.last_action):
            whose = f" {each.sensor}" if each.sensor else ""
            log.info("Action: %s%s. %s", each.kind, whose, each.detail)

    def _mind_the_mutes(self) -> None:
        """A mute that runs out changes the answers, though nothing is written."""
        muted = {each.sensor for each in self.mirror.mutes.active(self.clock.now())}
        for sensor in self._muted - muted:
            log.info("%s is no longer muted.", sensor)
        if muted != self._muted:
            self._muted = muted
            self.mirror.set_mutes(self.mirror.mutes)

    def _mind_the_clock(self) -> None:
        """Set aside what is dated after the clock, and bring back what no longer is."""
        now, newest = self.clock.now(), self.mirror.newest
        ahead = newest > now + SLACK
        situation = self.clock.steps, ahead and newest
        if not self._database.claimed or situation == self._minded:
            return
        if ahead:
            log.warning(
                "Stored readings are dated up to %.0f s after this server's clock, so one of the"
                " two is wrong. They still count, but are left out of the windows.",
                newest - now,
            )
        rewinding.rewind(self._database, self._series, self.problem, now, ahead)
        self._minded = situation
        self.catch_up()
