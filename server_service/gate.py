"""Who may do what, and how much of it. Both transports ask here, so they keep the same rules."""

import asyncio
import hmac
import time
from collections import Counter, defaultdict
from collections.abc import AsyncIterator, Callable, Iterator, Set
from contextlib import AbstractContextManager, ExitStack, asynccontextmanager, contextmanager
from typing import Any

from numpy.typing import ArrayLike

from server_service import limits, tokens
from server_service.allowances import Allowances
from server_service.ledger import Ledger, Receipt
from server_service.refusal import Cause, Refusal, excerpt


def bearer(authorization: str | None) -> str:
    """The token in an Authorization header, or "" if it holds none."""
    scheme, _, token = (authorization or "").partition(" ")
    return token.strip() if scheme.lower() == "bearer" else ""


class Caller:
    """Whoever has shown a token, for the length of one call or stream.

    A host pays twice: as a whole, from an allowance as large as all of its sensors' together, and
    then as the sensor that it names. So what it sends before naming one is not free either.

    Args:
        gate: Whose ledger it goes by, which a reload replaces even while a stream is open.
        owner: The holder of the token.
        holder: Whose allowance it draws on: the owner's, or that of one of the owner's sensors.
        admit: Counts the call against another holder's limits too, until it ends.
    """

    def __init__(
        self,
        gate: "Gate",
        token: str,
        owner: str,
        holder: str,
        allowances: Allowances,
        admit: Callable[["Caller"], None],
    ) -> None:
        self.holder = holder
        self._gate, self._token, self._allowances = gate, token, allowances
        self._owner = owner
        self._admit, self._admitted = admit, dict[str, Caller]()

    @property
    def _sensors(self) -> Set[str]:
        return self._gate.ledger.keyring.speaks_for(self.holder)

    @property
    def revoked(self) -> Refusal | None:
        """Why the token is no longer good, if it is not."""
        keyring = self._gate.ledger.keyring
        if keyring.holder(self._token) == self._owner:
            return None
        if not keyring.speaks_for(self._owner):
            return Refusal(Cause.UNAUTHENTICATED, f"{_who(self._owner)} has been retired.")
        return Refusal(Cause.UNAUTHENTICATED, "The token has been replaced.")

    def speaks_for(self, name: str) -> bool:
        """Whether this is one of the caller's sensors. If a reload may make it so, it raises."""
        if name in self._sensors:
            return True
        ledger = self._gate.ledger
        may_join = ledger.keyring.awaits(name) or (ledger.behind and name in ledger.problem.sensors)
        if may_join and tokens.is_host(self.holder):
            raise _not_yet()
        return False

    def claim(self, name: str) -> "Caller":
        """`as_sensor`, and from now on the call counts against that sensor's limits too."""
        sensor = self.as_sensor(name)
        if sensor is not self and name not in self._admitted:
            self._admit(sensor)
            self._admitted[name] = sensor
        return sensor

    def as_sensor(self, name: str) -> "Caller":
        """The caller on this sensor's allowance. Refuses any that is not the token's own."""
        if not self.speaks_for(name):
            raise self.revoked or self._trespass(name)
        if name == self.holder:
            return self
        if name in self._admitted:
            return self._admitted[name]
        return Caller(self._gate, self._token, self._owner, name, self._allowances, self._admit)

    def _trespass(self, name: str) -> Refusal:
        problem, whose = self._gate.ledger.problem, f"This token is for {tokens.title(self.holder)}"
        if name in problem.equals:
            return Refusal(Cause.FORBIDDEN, f"{name!r} is a law, which takes no readings. {whose}.")
        if name in problem.sensors:
            return Refusal(Cause.FORBIDDEN, f"{whose}, not for {name!r}.")
        return Refusal(Cause.UNKNOWN_SENSOR, f"No sensor is named {excerpt(name)!r}. {whose}.")

    def spend(self, seconds: float) -> None:
        """Draw on the holder's allowance."""
        share = seconds / max(len(self._sensors), 1)  # none are left once it is retired
        self._allowances.spend(self.holder, share, time.monotonic())

    def wait(self) -> float:
        """Seconds until the sensor is within its rate again."""
        return self._allowances.wait(self.holder, time.monotonic())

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
            self._allowances.spend(self.holder, seconds, time.monotonic(), timed=True)

    def submit(self, values: ArrayLike, **delivery: Any) -> asyncio.Future[Receipt]:
        """`Ledger.submit`, if the token is still good now that the values have arrived.

        Call it on what `claim` or `as_sensor` returned.
        """
        if refusal := self.revoked:
            raise refusal
        return self._gate.ledger.submit(self.holder, values, **delivery)


class Gate:
    """Checks tokens, and holds each sensor to its limits. It says no by raising `Refusal`.

    Attributes:
        ledger: That of the problem being served. A reload replaces it.
    """

    def __init__(self, ledger: Ledger, read_token: str | None) -> None:
        self.ledger, self._read_token = ledger, read_token
        # The event loop's time and the writer's: an acknowledgement waits for those two.
        self._allowances = Allowances(lambda: time.thread_time() + ledger.committer.worked)
        # By holder and kind, and then by token, so that what a thief holds open does not count
        # against the new one.
        self._open: defaultdict[tuple[str, str], Counter[str]] = defaultdict(Counter)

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
        if self.ledger.keyring.is_admin(token):
            return
        known = self.ledger.keyring.holder(token) or self._is_read_token(token)
        cause = Cause.FORBIDDEN if known else Cause.UNAUTHENTICATED
        raise Refusal(cause, "This needs the admin token, from `truemean tokens --admin`.")

    def require_reader(self, token: str) -> None:
        """Let only the read token and the admin token pass."""
        if not (self._is_read_token(token) or self.ledger.keyring.is_admin(token)):
            raise Refusal(Cause.UNAUTHENTICATED, "This server needs its read token.")

    def _is_read_token(self, token: str) -> bool:
        return self._read_token is not None and hmac.compare_digest(
            token.encode(errors="replace"), self._read_token.encode()
        )

    @contextmanager
    def _enter(self, token: str, kind: str, most: int) -> Iterator[Caller]:
        owner = self._authenticate(token)
        with ExitStack() as places:

            def admit(caller: Caller) -> None:
                places.enter_context(self._place(caller, token, kind, most))

            caller = Caller(self, token, owner, owner, self._allowances, admit)
            admit(caller)
            yield caller

    @contextmanager
    def _place(self, caller: Caller, token: str, kind: str, most: int) -> Iterator[None]:
        keyring, who = self.ledger.keyring, _who(caller.holder)
        if (wait := caller.wait()) > limits.MAX_WAIT_SECONDS:
            message = f"{who} is over its rate. Send fewer, larger batches."
            raise Refusal(Cause.THROTTLED, message, retry_after=wait)
        caller.spend(1 / limits.CALL_RATE)
        taken, most = self._open[caller.holder, kind], most * len(keyring.speaks_for(caller.holder))
        if sum(count for each, count in taken.items() if keyring.holder(each)) >= most:
            message = f"{who} has {most} {kind}, which is the limit."
            raise Refusal(Cause.TOO_MANY, message, retry_after=1)
        taken[token] += 1
        try:
            yield
        finally:
            taken[token] -= 1
            if not taken[token]:
                del taken[token]

    def _authenticate(self, token: str) -> str:
        if not token:
            raise Refusal(Cause.UNAUTHENTICATED, "Send a token, as `Authorization: Bearer TOKEN`.")
        holder = self.ledger.keyring.holder(token)
        if holder is not None:
            return holder
        if self.ledger.keyring.is_early(token):
            raise _not_yet()
        if self.ledger.failure:  # so it may not have heard of a new token
            raise Refusal(Cause.UNAVAILABLE, "The server cannot check the token now. Retry later.")
        raise Refusal(Cause.UNAUTHENTICATED, "The token is no sensor's, or has been replaced.")


def _who(holder: str) -> str:
    title = tokens.title(holder)
    return title[0].upper() + title[1:]


def _not_yet() -> Refusal:
    """Unlike a refusal of the token or the name, this tells a worker to keep trying."""
    message = "This server does not know the sensor yet: its problem has to be reloaded."
    return Refusal(Cause.UNAVAILABLE, message, retry_after=1)
