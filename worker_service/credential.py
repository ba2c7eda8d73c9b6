"""A sensor's token, which may be renewed while it runs. No message here may quote one."""

from collections.abc import Callable

from truemean.errors import InputError


class Token:
    """A fixed token, or one that a function gives, as by reading a file.

    Attributes:
        renewable: Whether it comes from a function.
        trouble: Why the function last gave no token, if it did not.
    """

    def __init__(self, given: str | Callable[[], str]) -> None:
        self._fetch = given if callable(given) else lambda: given
        self._current = _checked(self._fetch())
        self.renewable = callable(given)
        self.trouble: str | None = None

    @property
    def metadata(self) -> tuple[tuple[str, str]]:
        """What a gRPC call carries."""
        return (("authorization", f"Bearer {self._current}"),)

    def renew(self) -> bool:
        """Ask for it again, and say whether it is now another."""
        before, self.trouble = self._current, None
        try:
            self._current = _checked(self._fetch())
        except (InputError, OSError) as error:  # as when its file is half written
            self.trouble = str(error).rstrip(".")
        return self._current != before


def _checked(given: str) -> str:
    token = given.strip() if isinstance(given, str) else ""
    if not token or not token.isascii() or not token.isprintable():
        raise InputError("The token must be one line of ASCII, as `truemean tokens` prints it.")
    return token
