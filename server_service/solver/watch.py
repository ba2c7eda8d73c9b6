"""Feeds each window to a tracker once it is complete, and keeps "now" and the incidents.

The rules this module keeps:

- All that it knows comes from the stored cells, so a restart or another replica can take over.
- Windows are skipped rather than let "now" fall behind. A stale answer is never `ok`.
- No m sensors can choose the window, delay it, or have the past judged again.
- The server's own outage is no sensor's silence, until the backlogs have had time to come in.
"""

import asyncio
import logging
import math
import time
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace

import numpy as np

from server_service.clock import SLACK
from server_service.ledger import Ledger, Snapshot
from server_service.solver.journal import Journal
from server_service.solver.muting import judge_window
from truemean.arrays import Mask, Vector
from truemean.estimate import Estimate
from truemean.files.times import moment
from truemean.kinds.hints import hints
from truemean.ranking import beyond_liars
from truemean.tracking.incidents import Incident
from truemean.tracking.recent import MEMORY
from truemean.tracking.replay import columns
from truemean.tracking.tracker import Tracker, unanswered
from truemean.windows.frontier import Frontier
from truemean.windows.ladder import MOST_OF_A_WIDTH
from truemean.windows.pace import Pace
from truemean.windows.timeline import Timeline

GRACE_SECONDS = 0.5  # after a window's end, for readings under way and for other replicas
# After an outage, for workers to find the server again, which takes 5 s, and to catch up.
BACKLOG_SECONDS = 15.0
MOST_GRACE_SECONDS = 15.0  # where sensors deliver in batches, as Telegraf does every 10 s

# Seconds of work on windows at a time, and on starting afresh. Any earlier windows are skipped.
_TURN_SECONDS, _FIRST_TURN_SECONDS = 0.5, 5.0
# Idle for so many times as long as a look takes, and as a window does, so that the ingest keeps
# most of the processor.
_IDLE_PER_LOOK, _IDLE_PER_WINDOW = 9, 3
_SECONDS_PER_SENSOR = 1e-4  # a first guess at a window's cost
_REST = 5  # times as long as going over the past took, before doing so again
_ROUNDING = 0.01  # of a reading's weight, or of a second
_HINT_SECONDS = 30.0  # between looks for readings of another kind
_START_SECONDS = 3.0  # for which questions wait for a new watch to go over the past
_HINT_REST = 1000  # times as long as a look took, at least, since it goes over every cell
_PACE_SAMPLE = 1000  # sensors, which are enough to show what nearly all do
_STALE_SECONDS = 10.0  # beyond when the next window was due

log = logging.getLogger(__name__)


class Watch:
    """One server's view of the present.

    Attributes:
        window: In seconds; None until the sensors have shown their pace.
        judged: The estimates of the last windows, by number.
        ongoing: The open incidents.
        hints: What the readings suggest that the problem should say.
    """

    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._problem = ledger, ledger.problem
        self._thread = ThreadPoolExecutor(1, "truemean-watch")
        self.window = self._problem.window
        self.judged: dict[int, Estimate] = {}
        self.ongoing: list[Incident] = []
        self.hints: list[str] = []
        self._hint_at = -math.inf
        self._kept: deque[tuple[int, Estimate]] = deque(maxlen=MOST_OF_A_WIDTH)
        self._tracker: Tracker | None = None
        self._journal = Journal(self._problem, [], ledger.clock.now())
        self._started, self._start_due = asyncio.Event(), time.monotonic() + _START_SECONDS
        self._basis: object = None  # what the tracker holds good for
        self._next, self._version = 0, -1
        self._counted: Vector = np.zeros(len(self._problem.sensors))  # before the next window
        self._frontier = Frontier(len(self._counted))
        self._grace, self._rested_at, self._idle_until = GRACE_SECONDS, 0.0, 0.0
        self._looking = 0.0  # the processor time that a look takes, and below, a window
        self._cost = _SECONDS_PER_SENSOR * len(self._counted)
        self._latest: Estimate | None = None
        self._resting = self._closed = self._leading = self._withheld = False

    async def started(self) -> None:
        """Wait until the last windows have been gone over, so that a reload shows as no gap."""
        if not self._started.is_set():
            with suppress(TimeoutError):
                await asyncio.wait_for(self._started.wait(), self._start_due - time.monotonic())

    def now(self) -> Estimate:
        """The estimate for the latest complete window."""
        latest, window = self._latest, self.window
        if latest is None or latest.until is None or window is None:
            reason = "No window is complete yet."
            if window is None:
                reason += " Its length is not set, and too few sensors have reported twice."
            return unanswered(self._problem, "waiting", reason)
        late = self._ledger.clock.now() - latest.until - window - self._grace
        if latest.status == "ok" and not -SLACK - window < late < _STALE_SECONDS:
            reason = "The server has fallen behind, so this window is not the latest."
            return replace(latest, status="degraded", reason=reason)
        return latest

    async def turn(self) -> None:
        """Judge the windows that are due, and store what became of the incidents."""
        ledger, now = self._ledger, self._ledger.clock.now()
        due = self.window and (self._next + 1) * self.window + GRACE_SECONDS <= now
        # Late readings may have come while it rested.
        due = due or self._version != ledger.version or self._resting
        if self._withheld and not self._expects_backlogs():
            due, self._basis, self._withheld = True, None, False  # to find those that are real
        if due and time.monotonic() >= self._idle_until:
            snapshot, loop = ledger.snapshot(), asyncio.get_running_loop()
            end = await loop.run_in_executor(self._thread, self._look, snapshot, now)
            if self.window and self._tracker is None:
                await self._start(snapshot, self.window, end, now)
            judges = end > self._next
            await loop.run_in_executor(self._thread, self._advance, snapshot, end)
            idle = _IDLE_PER_LOOK * self._looking + judges * _IDLE_PER_WINDOW * self._cost
            self._idle_until = time.monotonic() + idle
        self._started.set()
        if unwritten := self._journal.unwritten:
            if self._leading and not await ledger.record(unwritten):
                self._basis = None  # so that they are found again, should the lead come back
            self._journal.unwritten = []

    def close(self) -> None:
        """Stop after the window in hand."""
        self._closed = True
        self._thread.shutdown(wait=False)

    def _look(self, snapshot: Snapshot, now: float) -> int:
        """Settle the window, and whether to start afresh. Returns the first incomplete one."""
        problem, statistics = self._problem, snapshot.statistics
        began = time.thread_time()
        self._version, heard = snapshot.version, statistics.records["count"] > 0
        pace = _pace(_timeline(snapshot), heard).holding(problem, statistics.mean_gaps)
        self._grace = min(GRACE_SECONDS + pace.lateness(problem), MOST_GRACE_SECONDS)
        self._looking = time.thread_time() - began
        self._hint(snapshot)
        if (window := pace.window(problem, self.window)) is None:
            return 0
        if window != self.window:
            log.info("Sensors are compared over windows of %g s.", window)
        # There is no need to wait for readings from before those that nearly all have delivered.
        newest = statistics.records["newest"]
        alive = newest > now - self._grace - window
        delivered = -beyond_liars(-newest[alive], problem.groups[alive], problem.max_liars)
        end = math.floor(
            np.fmax(now - self._grace, np.minimum(delivered, now - GRACE_SECONDS)) / window
        )

        self._leading = self._ledger.leads
        basis = window, snapshot.epoch, self._leading
        went_back = (self._next - end) * window > SLACK
        if basis != self._basis or went_back or end - self._next > MEMORY or self._filled(snapshot):
            self._tracker, self._basis, self.window = None, basis, window
        return int(end)

    def _hint(self, snapshot: Snapshot) -> None:
        if time.monotonic() > self._hint_at and snapshot.statistics.measurements:
            began, found = time.thread_time(), hints(self._problem, _timeline(snapshot).cells)
            rest = max(_HINT_SECONDS, _HINT_REST * (time.thread_time() - began))
            self._hint_at = time.monotonic() + rest
            for hint in set(found) - set(self.hints):
                log.warning("%s", hint)
            self.hints = found

    def _filled(self, snapshot: Snapshot) -> bool:
        """Whether more than m sensors have delivered readings for windows that were judged."""
        self._resting = time.monotonic() < self._rested_at
        if self._tracker is None or self._resting:
            return False
        late = self._before_next(snapshot) > self._counted + _ROUNDING
        return len(np.unique(self._problem.groups[late])) > self._problem.max_liars

    def _before_next(self, snapshot: Snapshot) -> Vector:
        return self._frontier.split(_timeline(snapshot), self._next * (self.window or 0))[0]

    async def _start(self, snapshot: Snapshot, window: float, end: int, now: float) -> None:
        self._next = end - MOST_OF_A_WIDTH
        stored = await self._ledger.incidents(self._next * window, math.inf)
        self._journal = Journal(self._problem, stored, now)
        self._journal.end_forgotten(snapshot.statistics.records["oldest"], now)
        self._tracker = Tracker(self._problem, window)
        self._kept.clear()
        self._withheld = False

    def _advance(self, snapshot: Snapshot, end: int) -> None:
        tracker, afresh, began = self._tracker, not self._kept, time.thread_time()
        if tracker is None or end <= self._next:
            return
        seconds = _FIRST_TURN_SECONDS if afresh else _TURN_SECONDS
        first = max(self._next, end - max(int(seconds / self._cost), 1))
        earlier, cells = self._frontier.split(_timeline(snapshot), (first - 1) * tracker.width)
        cells = cells.compress(cells["width"] <= tracker.width)
        if afresh and not earlier.any():  # there is nothing to learn before any reading
            first = max(
                first, int(min(cells["time"].min(initial=math.inf) / tracker.width, end - 1))
            )
        for index, column in columns(cells, len(self._counted), tracker.width, first, end):
            if self._closed:
                return
            started = time.thread_time()
            estimate = judge_window(tracker, snapshot.mutes, index, column)
            self._journal.update(
                self._believed(tracker.incidents), index * tracker.width, column.count[:, 0]
            )
            tracker.incidents.clear()
            self._kept.append((index, estimate))
            self._next = index + 1
            if estimate.measurements:
                self._cost += (time.thread_time() - started - self._cost) / 4
        self._journal.end(snapshot.muted, (end - 1) * tracker.width)
        if afresh:
            self._rested_at = time.monotonic() + _REST * (time.thread_time() - began)
        # What arrives late is counted as judged only once it has been, or if few sensors send it.
        if afresh or not self._resting:
            self._counted = self._before_next(snapshot)
        else:
            fresh = (cells["time"] >= first * tracker.width) & (cells["time"] < end * tracker.width)
            self._counted += np.bincount(cells["row"], cells["weight"] * fresh, len(self._counted))
        self._publish()

    def _expects_backlogs(self) -> bool:
        lately = time.monotonic() - self._ledger.committer.open_since < BACKLOG_SECONDS
        return lately or self._ledger.failure is not None

    def _believed(self, new: list[Incident]) -> list[Incident]:
        if not self._expects_backlogs():
            return new
        self._withheld |= any(each.kind == "silent" for each in new)
        return [each for each in new if each.kind != "silent"]

    def _publish(self) -> None:
        before = {(each.sensor, each.kind) for each in self.ongoing}
        self.judged, self.ongoing = dict(self._kept), self._journal.ongoing
        self._latest = self._kept[-1][1]
        after = {(each.sensor, each.kind): each for each in self.ongoing}
        for key in after.keys() - before:
            log.warning("Incident: %s, %s since %s.", *key, moment(after[key].since))
        for key in before - after.keys():
            log.info("Incident over: %s, %s.", *key)


def _pace(timeline: Timeline, heard: Mask) -> Pace:
    """That of the sensors heard from, or of a sample of them; NaN for the others."""
    rows = np.random.default_rng(0).permutation(np.flatnonzero(heard))[:_PACE_SAMPLE]
    known = vars(Pace.of(timeline.latest(rows), len(rows)))
    figures = np.full((len(known), len(heard)), np.nan)
    figures[:, rows] = list(known.values())
    return Pace(*figures)


def _timeline(snapshot: Snapshot) -> Timeline:
    assert snapshot.statistics.timeline
    return snapshot.statistics.timeline
