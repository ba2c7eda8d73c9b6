"""The client: hand it measurements, and each reaches the server exactly once."""

import asyncio
import atexit
import os
import threading
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Self

import numpy as np

from truemean.arrays import Vector
from truemean.errors import InputError
from worker_service.backlog import Backlog, Memory
from worker_service.channel import Tls, split_address
from worker_service.credential import Token
from worker_service.errors import SensorError, Undelivered
from worker_service.link import Link
from worker_service.outbox import Counts, Outbox
from worker_service.pacing import log
from worker_service.trunk import Trunk

if TYPE_CHECKING:
    from worker_service.spool import SpoolFile

MEMORY_BUFFER = 1_000_000
SPOOL_BUFFER = 10_000_000
_GREETING_SECONDS = 3.0
_PARTING_SECONDS = 5.0


class Sensor:
    """Speaks for one sensor. It batches, reconnects and resends in the background.

        with Sensor("127.0.0.1:50051", "p3", token=token) as sensor:
            sensor.send(21.4)

    Entering the block raises `Refused` for a wrong token or name, but not for a server that is
    down. Leaving it waits for the acknowledgements. Any thread may call any method.

    Args:
        server: HOST:PORT of the server's gRPC port, or several replicas' to try in turn.
        name: The sensor's name in the problem.
        token: Its token, from `truemean tokens`, or a quick function that gives it, such as
            `Path("p3.token").read_text`. That is asked again when the server refuses the token.
        tls: How to secure the connection; `Tls()` trusts the public authorities.
        spool: A folder for the buffer, which then survives a crash, or a `SpoolFile` that
            several sensors share. Default: memory.
        buffer: How many measurements may wait. Default: a million, or ten million in a spool.
        lossless: When the buffer is full in an outage, wait rather than drop the oldest.
        timeout: `flush` and `close` give up after so many seconds with no acknowledgement.
        trunk: A `Trunk` that the sensors of one host's token share, to send in joined messages.
    """

    def __init__(
        self,
        server: str | Sequence[str],
        name: str,
        *,
        token: str | Callable[[], str],
        tls: Tls | None = None,
        spool: "Path | str | SpoolFile | None" = None,
        buffer: int | None = None,
        lossless: bool = False,
        timeout: float = 30.0,
        trunk: Trunk | None = None,
    ) -> None:
        if buffer is None:
            buffer = MEMORY_BUFFER if spool is None else SPOOL_BUFFER
        if buffer < 1:
            raise InputError(f"The buffer must hold at least one measurement, not {buffer}.")
        if not name or not name.isprintable():
            raise InputError(f"The sensor name {name!r} is blank or holds a control character.")
        addresses, bearer = _addresses(server), Token(token)
        credentials = None if tls is None else tls.credentials()

        self.name = name
        self._timeout, self._trunk = timeout, trunk
        self._backlog = _backlog(spool, name)
        self._outbox = Outbox(name, self._backlog, buffer, lossless)
        self._link = Link(addresses, bearer, credentials, self._outbox)
        self._closing = threading.Lock()
        self._loop = _background_loop()
        self._delivery = asyncio.run_coroutine_threadsafe(self._start(), self._loop).result()
        atexit.register(self._part)

    def __repr__(self) -> str:
        return f"<Sensor {self.name!r}: {self.counts}>"

    def __enter__(self) -> Self:
        try:
            self.verify()
        except SensorError:
            with suppress(SensorError):
                self.close(0)
            raise
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: object, traceback: TracebackType | None
    ) -> None:
        if kind is None:
            self.close()
        else:
            self._part()

    @property
    def counts(self) -> Counts:
        """How many measurements were acknowledged, rejected and dropped, and how many wait."""
        return self._outbox.counts

    @property
    def error(self) -> SensorError | None:
        """What `send` would raise now: why this sensor has stopped, if it has."""
        return self._outbox.error

    @property
    def welcomed(self) -> bool:
        """Whether a server has ever taken this token and name."""
        return self._link.welcomed

    @property
    def newest(self) -> float:
        """The latest of the `times` handed over, or minus infinity. A spool remembers it."""
        return self._backlog.newest

    def verify(self) -> None:
        """Wait briefly for the server's first answer, and raise `Refused` if that is a refusal."""
        self._link.tried.wait(_GREETING_SECONDS)
        if error := self.error:
            raise error

    def send(self, value: float) -> None:
        """Hand over one measurement, taken just now."""
        self._outbox.put(float(value))

    def send_many(
        self, values: Iterable[float] | Vector, times: Iterable[float] | Vector | None = None
    ) -> None:
        """Hand over several measurements, taken just now or each at its Unix time in `times`."""
        numbers, taken = _vector(values), None if times is None else _vector(times)
        if taken is not None and (len(taken) != len(numbers) or np.isinf(taken).any()):
            raise InputError(f"send_many needs a finite time for each of {len(numbers)} values.")
        self._outbox.put_many(numbers, taken)

    def flush(self, timeout: float | None = None) -> None:
        """Wait until all that was handed over is acknowledged.

        Raises `Undelivered` after `timeout` seconds with no progress; delivery still goes on.
        """
        if self._trunk and self.counts.pending:
            self._trunk.hurry()
        if not self._outbox.wait_until_settled(self._timeout if timeout is None else timeout):
            fate = "" if isinstance(self._backlog, Memory) else " and stay in the spool"
            trouble = self._link.trouble or (self._trunk and self._trunk.trouble)
            cause = trouble or "the server has not answered"
            raise Undelivered(
                f"{self.counts.pending} measurements of {self.name!r} are unacknowledged{fate}; "
                f"{cause}."
            )

    def close(self, timeout: float | None = None) -> None:
        """Flush, then disconnect, whether or not the flush raises."""
        if not self._closing.acquire(blocking=False):
            return
        try:
            self.flush(timeout)
        finally:
            atexit.unregister(self._part)
            self._outbox.end(SensorError(f"The sensor {self.name!r} is closed."))
            asyncio.run_coroutine_threadsafe(self._stop(), self._loop).result()

    def _part(self) -> None:
        """Close soon and quietly, because something else has ended the program or the block."""
        try:
            self.close(min(self._timeout, _PARTING_SECONDS))
        except SensorError as error:
            log.warning("%s", error)

    async def _start(self) -> "asyncio.Task[None]":
        return asyncio.create_task(self._deliver())

    async def _deliver(self) -> None:
        if self._trunk:
            await self._trunk.carry(self._link)
        await self._link.run()

    async def _stop(self) -> None:
        self._delivery.cancel()
        await asyncio.wait([self._delivery])
        self._backlog.close()


def _vector(numbers: Iterable[float] | Vector) -> Vector:
    sized = isinstance(numbers, Sequence) or hasattr(numbers, "__array__")
    array = np.asarray(numbers if sized else list(numbers))
    if array.ndim != 1 or array.dtype.kind not in "biuf":
        raise InputError("send_many takes a flat sequence of real numbers.")
    return array.astype(np.float64, copy=False)


def _backlog(spool: "Path | str | SpoolFile | None", name: str) -> Backlog:
    if spool is None:
        return Memory()
    from worker_service.spool import Spool, SpoolFile  # only now, as SQLite takes a megabyte

    return Spool(spool if isinstance(spool, SpoolFile) else Path(spool), name)


def _addresses(server: str | Sequence[str]) -> list[str]:
    addresses = [server] if isinstance(server, str) else list(server)
    if not addresses:
        raise InputError("Give at least one server address.")
    for address in addresses:
        split_address(address)
    return addresses


_starting = threading.Lock()


def _background_loop() -> asyncio.AbstractEventLoop:
    """The one thread that serves every `Sensor` of this process."""
    with _starting:
        return _loop_of(os.getpid())


@cache
def _loop_of(process: int) -> asyncio.AbstractEventLoop:
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, name="truemean-sensors", daemon=True).start()
    return loop
