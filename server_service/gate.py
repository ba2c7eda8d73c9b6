"""Who may do what, and how much of it. Both transports ask here, so they keep the same rules."""

import asyncio
import hmac
import time
from collections import Counter
from collections.abc import AsyncIterator, Iterator
from contextlib import AbstractContextManager, asynccontextmanager, contextmanager
from typing import Any

from numpy.typing import ArrayLike

from server_service import limits
from server_service.ledger import Ledger, Receipt
from server_service.limits import Allowances
from server_service.refusal import Cause, Refusal, excerpt


def bearer(authorization: str | None) -> str:
    """The token in an Authorization header, or "" if it holds none."""
    scheme, _, token = (authorization or "").partition(" ")
    return token.strip() if scheme.lower() == "bearer" else ""


class Caller:
    """Whoever has shown a sensor's token."""

    def __init__(self, ledger: Ledger, token: str, sensor: str, allowances: Allowances) -> None:
        self.sensor = sensor
        self._ledger, self._token, self._allowances = ledger, token, allowances

    @property
    def revoked(self) -> Refusal | None:
        """Why the token is no longer good, if it is not."""
        if self._ledger.keyring.sensor(self._token) == self.sensor:
            return None
        return Refusal(Cause.UNAUTHENTICATED, "The token has been replaced.")

    def claim(self, name: str) -> None:
        """Refuse to speak for any sensor but the token's own."""
        if name == self.sensor:
            return
        whose = f"This token is for sensor {self.sensor!r}"
        if name in self._ledger.problem.sensors:
            raise Refusal(Cause.FORBIDDEN, f"{whose}, not for {name!r}.")
        raise Refusal(Cause.UNKNOWN_SENSOR, f"No sensor is named {excerpt(name)!r}. {whose}.")

    def spend(self, seconds: float) -> None:
        """Draw on the sensor's allowance."""
        self._allowances.spend(self.sensor, seconds, time.monotonic())

    def wait(self) -> float:
        """Seconds until the sensor is within its rate again."""
        return self._allowances.wait(self.sensor, time.monotonic())

    async def pay_for_batch(self, size: int) -> None:
        """Wait until a batch of so many bytes is within the sensor's rate."""
        # Paying before the wait books a turn, so that a sensor's streams do not wake together.
        wait = self.wait()
        self.spend(1 / limits.BATCH_RATE + size / limits.BYTE_RATE)
        if wait:
            await asyncio.sleep(wait)

    @asynccontextmanager
    async def parsing(self) -> AsyncIterator[None]:
        """Wait until the sensor is within its rate, and charge it what the block really costs."""
        while wait := self.wait():  # noqa: ASYNC110
            await asyncio.sleep(wait)
        start = time.thread_time()
        try:
            yield
        finally:
            seconds = (time.thread_time() - start) / limits.PARSING_RATE
            self._allowances.spend(self.sensor, seconds, time.monotonic(), timed=True)

    def submit(self, values: ArrayLike, **delivery: Any) -> asyncio.Future[Receipt]:
        """`Ledger.submit`, if the token is still good now that the values have arrived."""
        if refusal := self.revoked:
            raise refusal
        return self._ledger.submit(self.sensor, values, **delivery)


class Gate:
    """Checks tokens, and holds each sensor to its limits. It says no by raising `Refusal`."""

    def __init__(self, ledger: Ledger, read_token: str | None) -> None:
        self._ledger, self._read_token = ledger, read_token
        # The event loop's time and the writer's: an acknowledgement waits for those two.
        self._allowances = Allowances(lambda: time.thread_time() + ledger.worked)
        # By token, so that what a thief holds open does not count against the new one.
        self._open: Counter[tuple[str, str]] = Counter()

    @property
    def guards_reading(self) -> bool:
        """Whether there is a read token. Without one, anyone may read."""
        return self._read_token is not None

    def call(self, token: str) -> AbstractContextManager[Caller]:
        """Let in one HTTP request or unary call, for the length of the block."""
        return self._enter(token, "requests under way", limits.MAX_CALLS)

    def stream(self, token: str) -> AbstractContextManager[Caller]:
        """Let in one stream, for the length of the block."""
        return self._enter(token, "open streams", limits.MAX_STREAMS)

    def require_admin(self, token: str) -> None:
        """Let only the admin token pass."""
        if self._ledger.keyring.is_admin(token):
            return
        known = self._ledger.keyring.sensor(token) or self._is_read_token(token)
        cause = Cause.FORBIDDEN if known else Cause.UNAUTHENTICATED
        raise Refusal(cause, "This needs the admin token, from `truemean tokens --admin`.")

    def require_reader(self, token: str) -> None:
        """Let only the read token and the admin token pass."""
        if not (self._is_read_token(token) or self._ledger.keyring.is_admin(token)):
            raise Refusal(Cause.UNAUTHENTICATED, "This server needs its read token.")

    def _is_read_token(self, token: str) -> bool:
        return self._read_token is not None and hmac.compare_digest(
            token.encode(errors="replace"), self._read_token.encode()
        )

    @contextmanager
    def _enter(self, token: str, kind: str, most: int) -> Iterator[Caller]:
        caller = self._authenticate(token)
        if (wait := caller.wait()) > limits.MAX_WAIT_SECONDS:
            message = f"Sensor {caller.sensor!r} is over its rate. Send fewer, larger batches."
            raise Refusal(Cause.THROTTLED, message, retry_after=wait)
        caller.spend(1 / limits.CALL_RATE)
        if self._open[token, kind] >= most:
            message = f"Sensor {caller.sensor!r} has {most} {kind}, which is the limit."
            raise Refusal(Cause.TOO_MANY, message, retry_after=1)
        self._open[token, kind] += 1
        try:
            yield caller
        finally:
            self._open[token, kind] -= 1

    def _authenticate(self, token: str) -> Caller:
        if not token:
            raise Refusal(Cause.UNAUTHENTICATED, "Send a token, as `Authorization: Bearer TOKEN`.")
        sensor = self._ledger.keyring.sensor(token)
        if sensor is None:
            raise Refusal(Cause.UNAUTHENTICATED, "The token is no sensor's, or has been replaced.")
        return Caller(self._ledger, token, sensor, self._allowances)
