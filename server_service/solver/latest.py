"""One estimator's latest answer, and the promise that it is fresh.

The rules this module keeps:

- An answer handed out includes everything committed `FRESH_SECONDS` before it was asked for.
- However many ask, one solve runs at a time, on the estimator's own thread.
"""

import asyncio
import json
import logging
import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TypeAlias

from server_service.ledger import Ledger, Snapshot
from server_service.refusal import Cause, Refusal
from server_service.solver.muting import naming_muted
from truemean.estimate import Estimate
from truemean.statistics import Statistics

Estimator: TypeAlias = Callable[[Statistics, float], Estimate]

# The rest of the promised second is for hearing of another replica's commits.
FRESH_SECONDS = 0.6
# With nothing new, an answer is solved again this often, so that the ages that it shows keep up.
# A costly one lasts longer, so that those solves take less than this share of a core.
_IDLE_SECONDS, _IDLE_SHARE = 0.7, 0.1
# The same for an answer that is only shown for comparison, whatever is new, and its greatest age.
_RECENT_SHARE, _RECENT_SECONDS = 0.01, 5.0

_NOT_STORING = "The server cannot use its store, so recent measurements may be missing."

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Answer:
    """An estimate, the snapshot and the time that it is for, and its JSON."""

    estimate: Estimate
    snapshot: Snapshot
    time: float
    body: bytes


class Latest:
    """Solves on demand, and keeps the answer for as long as it is fresh.

    Attributes:
        thread: Where the estimator runs. Whatever else touches its state must run there too.
    """

    def __init__(
        self,
        name: str,
        estimator: Estimator,
        ledger: Ledger,
        on_solve: Callable[[str, float], None],
    ) -> None:
        self.thread = ThreadPoolExecutor(1, f"truemean-{name}")
        self._seconds = self._work = 0.0  # of the last solve: by the clock, and of the processor
        self._name, self._estimator = name, estimator
        self._ledger, self._on_solve = ledger, on_solve
        self._answer: Answer | None = None  # None also after a solve that failed
        self._version: int | None = None
        self._began = -math.inf
        self._solving: asyncio.Task[None] | None = None
        self._failing = False

    async def get(self) -> Answer:
        """A fresh answer: at once if there is one, else when the next solve ends."""
        asked = time.monotonic()
        if asked - self._began > FRESH_SECONDS / 2 and not self._stands(asked):
            self._start()  # for whoever asks next
        # A second lifetime lets that solve end, so that nobody waits for it.
        while asked - self._began > FRESH_SECONDS and not self._stands(asked, lifetimes=2):
            await self._solved()
        if self._answer is None:
            message = f"The {self._name} estimator failed. The server's log says why."
            raise Refusal(Cause.UNAVAILABLE, message)
        return self._answer

    async def recent(self) -> Answer:
        """The same, unless it is costly and there is one from the last few seconds."""
        lifetime = min(self._work / _RECENT_SHARE, _RECENT_SECONDS)
        if self._answer and time.monotonic() - self._began < lifetime:
            return self._answer
        return await self.get()

    async def renew(self) -> Answer | None:
        """Solve now if anything has changed, so that `get` need not wait."""
        if not self._stands(time.monotonic()):
            await self._solved()
        return self._answer

    async def wait_for_solve(self, seconds: float) -> None:
        """Wait for the solve that is under way, if there is one, but no longer than this."""
        if self._solving:
            await asyncio.wait([self._solving], timeout=seconds)

    def invalidate(self) -> None:
        """Say that the estimator's own state has moved, even if the statistics have not."""
        self._version = None

    def _stands(self, now: float, lifetimes: int = 1) -> bool:
        """With no new readings an answer still ages, as evidence fades and sensors fall silent."""
        lifetime = _IDLE_SECONDS + self._seconds / _IDLE_SHARE
        return self._version == self._ledger.version and now - self._began < lifetimes * lifetime

    def _start(self) -> asyncio.Task[None]:
        if self._solving is None:
            self._solving = asyncio.create_task(self._solve())
        return self._solving

    async def _solved(self) -> None:
        await asyncio.shield(self._start())  # a caller may leave while others still wait

    async def _solve(self) -> None:
        began, version = time.monotonic(), self._ledger.version
        try:
            self._answer = await asyncio.wrap_future(self.thread.submit(self._compute))
        except Exception:
            if not self._failing:
                log.exception("The %s estimator failed.", self._name)
            self._answer = None
        self._failing = self._answer is None
        self._began, self._version, self._solving = began, version, None
        self._seconds = time.monotonic() - began
        self._on_solve(self._name, self._seconds)

    def _compute(self) -> Answer:
        began, snapshot, now = time.thread_time(), self._ledger.snapshot(), self._ledger.clock.now()
        estimate = self._estimator(snapshot.unmuted, now)
        estimate = naming_muted(estimate, self._ledger.problem, snapshot.muted)
        body = json.dumps(estimate.to_json() | stamp(self._ledger, now), allow_nan=False).encode()
        self._work = time.thread_time() - began
        return Answer(estimate, snapshot, now, body)


def stamp(ledger: Ledger, now: float) -> dict[str, object]:
    """What the server adds to an estimate's body."""
    return {"time": now, "warning": _NOT_STORING} if ledger.failure else {"time": now}
