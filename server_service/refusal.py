"""Why a call was turned away, in terms that both transports share."""

import asyncio
from enum import StrEnum, auto

from server_service import limits
from server_service.store import Overloaded, StateError
from server_service.store.served import Behind
from truemean.errors import InputError


class Cause(StrEnum):
    """Each has a status on either transport, and is a label in the metrics."""

    UNAUTHENTICATED = auto()
    FORBIDDEN = auto()
    UNKNOWN_SENSOR = auto()
    MALFORMED = auto()
    TOO_LARGE = auto()
    TOO_SLOW = auto()
    TOO_MANY = auto()
    THROTTLED = auto()
    UNAVAILABLE = auto()


class Refusal(Exception):
    """A call turned away. The message is fit to send back, and never holds a token."""

    def __init__(self, cause: Cause, message: str, retry_after: float | None = None) -> None:
        super().__init__(message)
        self.cause = cause
        self.retry_after = retry_after

    async def linger(self) -> None:
        """Await before answering. No allowance pays for these, so a tight retry loop would spin."""
        if self.cause in (
            Cause.UNAUTHENTICATED,
            Cause.UNAVAILABLE,
            Cause.TOO_MANY,
            Cause.THROTTLED,
        ):
            await asyncio.sleep(limits.LINGER_SECONDS)


# The errors that are an answer to the caller. Any other is a bug.
REFUSALS = (Refusal, Overloaded, InputError)


def as_refusal(error: Exception) -> Refusal:
    """One of `REFUSALS`, as the caller is to hear it."""
    match error:
        case Refusal():
            return error
        case Overloaded():
            return Refusal(Cause.THROTTLED, str(error), retry_after=1)
        case Behind():
            return Refusal(Cause.UNAVAILABLE, str(error), retry_after=1)
        case StateError():  # its message may name paths and hosts
            return Refusal(Cause.UNAVAILABLE, "The server cannot reach its state. Retry later.")
    return Refusal(Cause.MALFORMED, str(error))


def excerpt(text: str) -> str:
    """As much of a caller's text as is worth quoting back."""
    return text if len(text) <= 80 else f"{text[:79]}…"
