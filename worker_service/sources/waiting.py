"""Waits for a pipe, a device or a socket."""

import selectors

_SELECT_LIMIT = 1024


def readable(descriptor: int, seconds: float) -> bool:
    """Whether there is something to read within so long."""
    # `select` cannot take the high numbers of a large gateway, nor `poll` a device on macOS.
    kind = selectors.SelectSelector if descriptor < _SELECT_LIMIT else selectors.PollSelector
    with kind() as selector:
        selector.register(descriptor, selectors.EVENT_READ)
        return bool(selector.select(seconds))
