"""Posts each incident's start and end, and each change of status, to a URL.

The rules this module keeps:

- Only the leading server posts, one event at a time, and tries each until the receiver takes it.
- Nothing else waits for the receiver: the events are queued in the state.
- The URL may hold a secret, so no part of it is logged, nor any text that might quote it.
"""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from importlib.metadata import version
from typing import Self

import httpx

from server_service.metrics import Metrics
from server_service.refusal import Refusal
from server_service.solver import Solver
from server_service.store import StateError, events
from server_service.store.notices import Event
from truemean.errors import InputError

LOOK_SECONDS = 0.25
TIMEOUT_SECONDS = 10.0
FIRST_PAUSE_SECONDS, LONGEST_PAUSE_SECONDS = 0.5, 60.0
_PARTING_SECONDS = 1.0  # at a stop, for a post under way, which would otherwise be sent again

log = logging.getLogger(__name__)


def address(text: str) -> httpx.URL:
    """A webhook's URL, or an `InputError` that does not quote it."""
    with suppress(httpx.InvalidURL, UnicodeError):
        url = httpx.URL(text.strip())
        plain = url.host and "%" not in url.host and 0 < (url.port or 80) < 2**16
        if url.scheme in ("http", "https") and plain:
            return url
    raise InputError("The webhook must be a URL that starts with http:// or https:// and a host.")


def next_pause(last: float, asked: float = 0.0) -> float:
    """After a failed post. `last` is the pause before it, and `asked` the receiver's wish."""
    return min(max(2 * last, FIRST_PAUSE_SECONDS, asked), LONGEST_PAUSE_SECONDS)


class Webhook:
    """Posts while its block runs. `solver` gives that of the problem being served."""

    def __init__(self, url: httpx.URL, solver: Callable[[], Solver], metrics: Metrics) -> None:
        self._url, self._solver, self._metrics = url, solver, metrics
        agent = {"User-Agent": f"truemean/{version('truemean')}"}
        self._client = httpx.AsyncClient(headers=agent, timeout=None)
        self._told: dict[str, str] = {}
        self._taken: list[int] = []  # by the receiver, and not yet marked as sent
        self._pause = 0.0  # after the last post, if it failed
        self._stopping = asyncio.Event()

    async def __aenter__(self) -> Self:
        jobs = self._queue_statuses, self._post_next
        self._tasks = [asyncio.create_task(self._repeat(job)) for job in jobs]
        return self

    async def __aexit__(self, *_: object) -> None:
        self._stopping.set()
        await asyncio.wait(self._tasks, timeout=_PARTING_SECONDS)
        for task in self._tasks:
            task.cancel()
        await asyncio.wait(self._tasks)
        await self._client.aclose()

    async def _repeat(self, job: Callable[[], Awaitable[float]]) -> None:
        """A job returns the seconds until it is to run again."""
        while not self._stopping.is_set():
            try:
                pause = await job()
            except (StateError, Refusal):
                pause = LOOK_SECONDS  # logged where it arose
            except Exception:
                pause = LONGEST_PAUSE_SECONDS
                log.exception("The webhook hit an error, and carries on.")
            with suppress(TimeoutError):
                await asyncio.wait_for(self._stopping.wait(), pause)

    async def _queue_statuses(self) -> float:
        solver = self._solver()
        if not solver.ledger.leads:
            self._told.clear()
            return LOOK_SECONDS
        statuses = {"estimate": (await solver.answer()).estimate}
        if (latest := solver.watch.now()).until is not None:  # or else it has only just started
            statuses["now"] = latest
        for of, estimate in statuses.items():
            news = self._told.get(of) != estimate.status
            if news and await solver.ledger.outbox.add_status(*events.of_status(of, estimate)):
                self._told[of] = estimate.status
        return LOOK_SECONDS

    async def _post_next(self) -> float:
        ledger = self._solver().ledger
        await self._mark_taken()
        self._metrics.webhook_waiting.set(await ledger.outbox.waiting())
        if not ledger.leads or not (due := await ledger.outbox.due()):
            return LOOK_SECONDS
        trouble, asked = await self._post(events.body(due))
        self._metrics.posted(failed=trouble is not None)
        if trouble is None:
            if self._pause:
                log.warning("The webhook takes posts again.")
            self._taken, self._pause = due.serials, 0.0
            await self._mark_taken()
            return 0.0
        if not self._pause:
            log.error("The webhook failed (%s). Its events wait, and it is tried again.", trouble)
        self._pause = next_pause(self._pause, asked)
        return self._pause

    async def _mark_taken(self) -> None:
        if self._taken:
            await self._solver().ledger.outbox.mark_sent(self._taken)
            self._taken = []

    async def _post(self, body: Event) -> tuple[str | None, float]:
        """What went wrong, if anything, and the seconds that the receiver asks to be left for."""
        try:
            # As a stream, so that an answer's body is never read, however long it is.
            request = self._client.stream("POST", self._url, json=body)
            async with asyncio.timeout(TIMEOUT_SECONDS), request as answer:
                pass
        except TimeoutError:
            return f"no answer in {TIMEOUT_SECONDS:g} s", 0.0
        except Exception as error:
            return type(error).__name__, 0.0
        asked = answer.headers.get("retry-after", "")
        trouble = None if answer.is_success else f"it answered {answer.status_code}"
        return trouble, float(asked) if asked.isdecimal() else 0.0
