"""Answers about the past, from the stored cells: one at a time, and off the event loop."""

import asyncio
import json
import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from server_service.ledger import Ledger
from server_service.refusal import Cause, Refusal
from server_service.solver.latest import stamp
from server_service.solver.muting import judge_window, naming_muted
from server_service.solver.watch import GRACE_SECONDS, Watch
from server_service.store.mutes import Mutes
from truemean.arrays import Mask, Vector
from truemean.estimate import Estimate
from truemean.estimators import DIRECT
from truemean.kinds.intake import over
from truemean.ranking import beyond_liars
from truemean.tracking.recent import MEMORY
from truemean.tracking.replay import columns
from truemean.tracking.result import Track
from truemean.tracking.tracker import Tracker
from truemean.windows.cells import Cells, index_of
from truemean.windows.ladder import MOST_OF_A_WIDTH, ladder
from truemean.windows.table import Table

MOST_WINDOWS = 1000  # in one track
MOST_MEANS = 200_000  # windows times sensors, likewise
MOST_INCIDENTS = 10_000  # in one answer
_MOST_WAITING = 8

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Stretch:
    """A track, whose window is NaN while none is known, and the cells that it is made from."""

    track: Track
    cells: Cells

    def readings_of(self, row: int) -> tuple[Vector, Vector]:
        """One sensor's count and mean in each window."""
        if not self.track.windows:
            return np.empty(0), np.empty(0)
        width, own = self.track.window, self.cells[self.cells["row"] == row]
        own["row"] = 0
        table = Table.of(own, 1, width, round(self.track.since[0] / width), len(self.track.windows))
        return table.count[0], table.mean[0]


class Periods:
    """Whatever cannot be answered as asked is refused with a `Refusal`."""

    def __init__(self, ledger: Ledger, watch: Watch) -> None:
        self._ledger, self._watch, self._problem = ledger, watch, ledger.problem
        self._thread = ThreadPoolExecutor(1, "truemean-periods")
        self._most = max(min(MOST_WINDOWS, MOST_MEANS // len(self._problem.sensors)), 1)
        self._waiting, self._closed = 0, False

    async def estimate(self, estimator: str, since: float | None, until: float | None) -> bytes:
        """The body of `GET /v1/estimate` for a period, in which all readings weigh alike."""
        if estimator not in DIRECT:
            message = f"{estimator} keeps no past, so it takes no since or until."
            raise Refusal(Cause.MALFORMED, message)
        return await self._in_turn(lambda: self._estimate(estimator, *self._period(since, until)))

    async def track(
        self, since: float | None, until: float | None, window: float | None, sensor: str | None
    ) -> Stretch:
        """The complete windows of a period, and the incidents of one sensor or of all."""
        found = await self._in_turn(lambda: self._track(*self._period(since, until), window))
        if not (track := found.track).windows:
            return found
        period = track.since[0], track.until[-1]
        incidents = await self._ledger.incidents(*period, sensor, MOST_INCIDENTS)
        # A backlog too old for the watch to have gone over holds incidents that were never stored.
        incidents += [
            each
            for each in track.incidents
            if sensor in (None, each.sensor)
            and (each.until is None or each.until > period[0])
            and not any(map(each.overlaps, incidents))
        ]
        incidents.sort(key=lambda each: each.since)
        return replace(found, track=replace(track, incidents=incidents))

    def close(self) -> None:
        """Stop after the window in hand."""
        self._closed = True
        self._thread.shutdown(wait=False, cancel_futures=True)

    async def _in_turn(self, job: Callable[[], T]) -> T:
        if self._waiting >= _MOST_WAITING:
            message = "Too many questions about the past are waiting. Retry later."
            raise Refusal(Cause.UNAVAILABLE, message, retry_after=1)
        self._waiting += 1
        try:
            return await asyncio.wrap_future(self._thread.submit(job))
        finally:
            self._waiting -= 1

    def _period(
        self, since: float | None, until: float | None
    ) -> tuple[Cells, Mutes, float, float]:
        if since is not None and until is not None and since >= until:
            raise Refusal(Cause.MALFORMED, "since must be before until.")
        snapshot, now = self._ledger.snapshot(), self._ledger.clock.now()
        assert snapshot.statistics.timeline
        since = -math.inf if since is None else since
        until = now if until is None else min(until, max(now, since))
        return snapshot.statistics.timeline.cells, snapshot.mutes, since, until

    def _estimate(
        self, estimator: str, cells: Cells, mutes: Mutes, since: float, until: float
    ) -> bytes:
        # A cell cannot be split, so the period grows to the edges of those that it cuts.
        starts, ends = _edges(cells)
        since -= self._widest(cells, (starts < since) & (since < ends), since - starts)
        until += self._widest(cells, (starts < until) & (until < ends), ends - until)
        problem, now = self._problem, self._ledger.clock.now()
        muted = mutes.rows_at(min(until, now))
        cells = cells[(since <= cells["time"]) & (cells["time"] < until) & ~muted[cells["row"]]]
        statistics = over(problem, cells)
        if math.isinf(since):
            since = float(_edges(cells)[0].min(initial=until))
        estimate = replace(DIRECT[estimator](problem, statistics, now), since=since, until=until)
        estimate = naming_muted(estimate, problem, muted)
        return json.dumps(estimate.to_json() | stamp(self._ledger, now), allow_nan=False).encode()

    def _track(
        self, cells: Cells, mutes: Mutes, since: float, until: float, asked: float | None
    ) -> Stretch:
        problem, window = self._problem, asked or self._watch.window
        starts, ends = _edges(cells)
        inside = (ends > since) & (starts < until)
        if window is None or not inside.any():
            return Stretch(Track(window or math.nan, problem.unknowns, [], []), cells)
        times, groups = cells["time"][inside], problem.groups[cells["row"][inside]]
        # No m sensors can stretch the track into the past with false ages.
        first = float(np.fmax(-beyond_liars(-times, groups, problem.max_liars), times.min()))
        last = min(float(times.max()), until - 1e-6)
        if math.isinf(since):  # as far back as suits the window
            unfit = inside & ~_nests(cells["width"], window)
            usual = min(self._most, MOST_OF_A_WIDTH)
            first = max(first, (last // window + 1 - usual) * window)
            first += -(-self._widest(cells, unfit, ends - first) // window) * window
        else:
            first = max(first, since)
            window = self._window(cells, inside, last - first, window, bool(asked))

        complete = math.floor((self._ledger.clock.now() - GRACE_SECONDS) / window)
        numbers = range(math.floor(first / window), min(math.floor(last / window) + 1, complete))
        cells = cells[_nests(cells["width"], window)]
        if (judged := self._as_judged(cells, mutes, window, numbers)) or not numbers:
            return Stretch(Track(window, problem.unknowns, judged, []), cells)
        return Stretch(self._replayed(cells, mutes, window, numbers), cells)

    def _window(self, cells: Cells, inside: Mask, span: float, window: float, asked: bool) -> float:
        """That window; or if it was not asked for, the shortest that the period allows."""
        coarsest = self._widest(cells, inside, cells["width"]) or ladder(self._problem.window)[0]
        most = self._most if asked else min(self._most, MOST_OF_A_WIDTH)
        for width in (window, *(w for w in ladder(self._problem.window) if w > window)):
            if span / width < most and _nests(np.array(coarsest), width):
                if width == window or not asked:
                    return width
                raise Refusal(
                    Cause.MALFORMED,
                    f"Readings of that period are kept in steps of {coarsest:g} s, and a track has"
                    f" at most {most:,} windows. Ask for a window such as {width:g} s, or none.",
                )
        raise Refusal(Cause.MALFORMED, "No stored readings fit that window. Ask for none.")

    def _as_judged(
        self, cells: Cells, mutes: Mutes, window: float, numbers: range
    ) -> list[Estimate]:
        """What was said live, if that saw every reading that the windows now hold; else nothing."""
        judged = self._watch.judged
        if window != self._watch.window or not judged:
            return []
        if numbers and numbers[0] <= max(judged):  # the last may be waiting for late readings
            numbers = range(numbers.start, min(numbers.stop, max(judged) + 1))
        place = index_of(cells["time"], window) - numbers.start
        wanted = (place >= 0) & (place < len(numbers))
        if wanted.any():
            muted = np.array([mutes.rows_at((number + 1) * window) for number in numbers])
            wanted[wanted] = ~muted[place[wanted].astype(np.intp), cells["row"][wanted]]
        counts = np.bincount(place[wanted].astype(np.intp), cells["count"][wanted], len(numbers))
        live = [judged[number] for number in numbers if number in judged]
        return live if [each.measurements for each in live] == counts.tolist() else []

    def _replayed(self, cells: Cells, mutes: Mutes, window: float, numbers: range) -> Track:
        tracker, found = Tracker(self._problem, window), []
        start, sensors = numbers.start - min(MEMORY, self._most), len(self._problem.sensors)
        start = max(start, int(index_of(cells["time"], window).min(initial=numbers.start)))
        for index, column in columns(cells, sensors, window, start, numbers.stop):
            if self._closed:
                raise Refusal(Cause.UNAVAILABLE, "The server is stopping.")
            found.append(judge_window(tracker, mutes, index, column))
        return Track(window, self._problem.unknowns, found[-len(numbers) :], tracker.incidents)

    def _widest(self, cells: Cells, which: Mask, sizes: Vector) -> float:
        """The largest size among these cells that some honest sensor has; else 0."""
        problem = self._problem
        found = beyond_liars(sizes[which], problem.groups[cells["row"][which]], problem.max_liars)
        return float(np.fmax(found, 0))


def _edges(cells: Cells) -> tuple[Vector, Vector]:
    starts = index_of(cells["time"], cells["width"]) * cells["width"]
    return starts, starts + cells["width"]


def _nests(widths: Vector, window: float) -> Mask:
    """Whether a window is a whole number of cells of each width."""
    return np.asarray(
        np.isclose(window / widths, np.maximum(np.round(window / widths), 1), 1e-9, 0)
    )
