"""How the store says no. Every message is fit to show as it is, and holds no password."""

from truemean.errors import InputError


class StateError(InputError):
    """The state cannot be used: it is damaged, too new, in use, or out of reach."""


class Occupied(StateError):
    """A copy would overwrite a state."""


class StoreUnavailable(StateError):
    """The disk is full or the database is down. The same request may succeed later."""


class Stalled(StoreUnavailable):
    """The disk or the database does not answer. What was being written may yet be stored."""

    def __init__(self, name: str, seconds: float) -> None:
        super().__init__(f"Cannot use {name}: it has not answered for {seconds:g} s.")


class Overloaded(Exception):
    """One sensor is over a limit. Nothing was stored, and it may retry after a pause."""


class KeyReused(InputError):
    """An idempotency key came again, with other values."""
