"""Runs the estimators on the ledger's snapshots, off the event loop.

The rules this module keeps:

- `robust` is solved ahead of any request. The other answers are worked out when asked for.
- Each estimator has a thread of its own, so a costly one holds up no other.
- Every server follows the windows. Only the leading one steps the iterative estimators, and adds to
  the history and the incidents.
- Trouble with the store or with one estimator stops none of the loops.
"""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import Self

from server_service.ledger import Ledger, Snapshot
from server_service.refusal import Cause, Refusal
from server_service.solver.guarantee import Guarantee
from server_service.solver.history import HistoryCopy, Point
from server_service.solver.latest import Answer, Latest
from server_service.solver.periods import Periods
from server_service.solver.sequential import Sequential
from server_service.solver.watch import Watch
from server_service.store import StateError
from truemean.certificate import Certificate
from truemean.errors import listing
from truemean.estimate import Estimate
from truemean.estimators import DIRECT
from truemean.estimators.iterative import Algorithm1, Iterative, TwoTimescale
from truemean.estimators.robust import Robust
from truemean.files.times import moment
from truemean.sensor_report import SensorTable

SOLVE_SECONDS = 0.2
STEP_SECONDS = 0.1
RECORD_SECONDS = 1.0
WATCH_SECONDS = 0.25
# With nothing new, a point is still recorded this often, to show that the server was up.
IDLE_RECORD_SECONDS = 60.0

log = logging.getLogger(__name__)


class Solver:
    """Every estimator's answer, their history, and the matrix's certificate.

    Attributes:
        running: The estimators that the history and the metrics show, `robust` first.
        watch: The latest window, and the incidents.
        periods: Tracks, and estimates for a period.
    """

    def __init__(
        self, ledger: Ledger, algorithm1: bool, on_solve: Callable[[str, float], None]
    ) -> None:
        """Use `Solver.open`."""
        kinds: list[type[Iterative]] = [TwoTimescale, Algorithm1] if algorithm1 else [TwoTimescale]
        self.problem = ledger.problem
        self.running = ["robust", "least-squares", *(kind.name for kind in kinds)]
        self.history, self.watch = HistoryCopy(ledger), Watch(ledger)
        self.periods = Periods(ledger, self.watch)
        self._guarantee = Guarantee(ledger)
        self.ledger = ledger
        self._sequential = {kind.name: Sequential(kind, ledger, on_solve) for kind in kinds}
        direct = DIRECT.copy()
        direct["robust"] = Robust()  # it keeps its factorisation between solves
        self._latest: dict[str, Latest] = {
            name: Latest(name, partial(estimator, self.problem), ledger, on_solve)
            for name, estimator in direct.items()
        }
        self._latest |= {name: each.latest for name, each in self._sequential.items()}
        self._snapshot: Snapshot = ledger.snapshot()
        self._logged: tuple[str, list[str]] | None = None
        self._recorded: Point | None = None
        self._may_miss = algorithm1  # until that has been logged
        self._loops: list[asyncio.Task[None]] = []

    @classmethod
    @asynccontextmanager
    async def open(
        cls, ledger: Ledger, *, algorithm1: bool, on_solve: Callable[[str, float], None]
    ) -> AsyncIterator[Self]:
        """Solve while the block runs. `on_solve` is told each solve's estimator and seconds."""
        solver = cls(ledger, algorithm1, on_solve)
        for each in solver._sequential.values():
            with suppress(StateError):  # its turns try again
                await each.load(solver._snapshot.epoch)
        solver._loops = [
            asyncio.create_task(_repeat(solver._solve, SOLVE_SECONDS, rest=4)),
            asyncio.create_task(_repeat(solver._step, STEP_SECONDS, rest=0)),
            asyncio.create_task(_repeat(solver._record, RECORD_SECONDS, rest=3)),
            asyncio.create_task(_repeat(solver.watch.turn, WATCH_SECONDS, rest=0)),
            asyncio.create_task(_repeat(solver._guarantee.turn, WATCH_SECONDS, rest=0)),
        ]
        try:
            yield solver
        finally:
            await solver.rest()
            for latest in solver._latest.values():
                latest.thread.shutdown(wait=False)
            solver.periods.close()

    @property
    def certificate(self) -> Certificate | None:
        """What the matrix can withstand without the muted sensors. None while it is checked."""
        return self._guarantee.certificate

    async def rest(self) -> None:
        """End the loops and save the iterative estimators. Questions are still answered."""
        loops, self._loops = self._loops, []
        if not loops:
            return
        self._guarantee.close()
        self.watch.close()
        for task in loops:
            task.cancel()
        await asyncio.wait(loops)
        with suppress(StateError):
            await self._step()
            for each in self._sequential.values():
                await each.save()

    async def answer(self, estimator: str = "robust") -> Answer:
        """An estimate that includes every reading acknowledged more than a second ago."""
        if estimator not in self._latest:
            message = f"{estimator} is not running. Start the server with --{estimator}."
            raise Refusal(Cause.MALFORMED, message)
        return await self._latest[estimator].get()

    def table(self, robust: Answer) -> SensorTable:
        """How each sensor is doing. It is too slow for the event loop."""
        snapshot, now = robust.snapshot, robust.time
        muted = {
            each.sensor: f"Muted until {moment(round(each.until))}: {each.reason}"
            for each in snapshot.mutes.active(now)
        }
        present = self.watch.ongoing, self.watch.now(), muted
        return SensorTable(self.problem, snapshot.statistics, robust.estimate, now, *present)

    async def comparisons(self) -> list[Estimate]:
        """The estimates of the running estimators other than `robust`, less any that fails."""
        estimates = []
        for name in self.running[1:]:
            with suppress(Refusal):
                estimates.append((await self._latest[name].recent()).estimate)
        return estimates

    async def _solve(self) -> None:
        answer = await self._latest["robust"].renew()
        if answer and self._logged != (answer.estimate.status, answer.estimate.suspects):
            self._logged = answer.estimate.status, answer.estimate.suspects
            _log_verdict(answer.estimate)

    async def _step(self) -> None:
        # Steps hold the GIL, and would slow the answer that matters several times over.
        await self._latest["robust"].wait_for_solve(SOLVE_SECONDS)
        readings = self.ledger.take_readings()
        if self._may_miss and len(readings.rows) and not self.ledger.leads:
            self._may_miss = False
            log.warning("algorithm1 misses this server's measurements: it sees only the leader's.")
        if self._snapshot.version != self.ledger.version:
            self._snapshot = self.ledger.snapshot()
        for each in self._sequential.values():
            with suppress(StateError):
                await each.turn(readings, self._snapshot.unmuted, self._snapshot.epoch)

    async def _record(self) -> None:
        if not self.ledger.leads:
            return
        robust = await self.answer()
        if not robust.estimate.measurements:
            return
        point, last = (
            Point.of(robust.time, robust.estimate, await self.comparisons()),
            self._recorded,
        )
        unchanged = last and last.to_bytes() == point.to_bytes()
        if last and abs(point.time - last.time) <= (IDLE_RECORD_SECONDS if unchanged else 0):
            return
        await self.history.append(point)
        self._recorded = point


async def _repeat(job: Callable[[], Awaitable[None]], seconds: float, rest: float) -> None:
    """Start a job every so many seconds, but rest for at least `rest` times as long as it took."""
    failing = False
    while True:
        began = time.monotonic()
        try:
            await job()
            failing = False
        except (StateError, Refusal):
            pass  # logged where it arose
        except Exception:
            if not failing:
                log.exception("The solver hit an error, and carries on.")
            failing = True
        took = time.monotonic() - began
        await asyncio.sleep(max(seconds - took, rest * took))


def _log_verdict(estimate: Estimate) -> None:
    calm = estimate.status in ("ok", "waiting") and not estimate.suspects
    log.log(
        logging.INFO if calm else logging.WARNING,
        "Status: %s. Suspects: %s.%s",
        estimate.status,
        listing(estimate.suspects, most=50) or "none",
        f" {estimate.reason}" if estimate.reason else "",
    )
