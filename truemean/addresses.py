"""HOST:PORT, as the server and its workers both read it."""

import re
from typing import NamedTuple, Self

from truemean.errors import InputError

_ADDRESS = re.compile(
    r"((?P<name>[^\s:/,\[\]]+)|\[(?P<ipv6>[^\s/,\[\]]+)\]):(?P<port>\d{1,5})", re.ASCII
)


class Address(NamedTuple):
    """A host and a port. To a listener, port 0 means any free one."""

    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> Self:
        """From "HOST:PORT", with an IPv6 host in brackets."""
        match = _ADDRESS.fullmatch(text)
        if not match or int(match["port"]) > 65535 or not text.isprintable():
            raise InputError(f"{text!r} is not HOST:PORT, such as 127.0.0.1:8000 or [::1]:8000.")
        return cls(match["name"] or match["ipv6"], int(match["port"]))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"
