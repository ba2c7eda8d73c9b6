"""Tokens: one for each sensor, one for each host, and one for the operator. A law has none.

They are kept in the state, so every server that shares it honours the same ones.
"""

import hashlib
import re
import secrets
from collections import Counter
from collections.abc import Mapping, Sequence, Set

from server_service.store.database import Database
from truemean.errors import InputError, did_you_mean
from truemean.problem import Problem

ADMIN = ""  # the holder of the admin token; no sensor has a blank name
_HOST = "\x1f"  # starts the holder of a host's token; no sensor's name has a control character

_WELL_FORMED = re.compile(r"[A-Za-z0-9._~+/=-]{16,256}")


def new_token() -> str:
    """192 random bits. The prefix lets scanners for leaked secrets find it."""
    return f"tm_{secrets.token_hex(24)}"


def sensors(problem: Problem) -> list[str]:
    """The rows that have a token, and so a worker: all but the laws."""
    return [name for name in problem.sensors if name not in problem.equals]


def hosts(problem: Problem) -> dict[str, str]:
    """The holder of each host's token, by the host's name."""
    return {host: _HOST + host for host in problem.hosts if host}


def holders(problem: Problem) -> list[str]:
    """Everyone who has a token."""
    return [ADMIN, *sensors(problem), *hosts(problem).values()]


def of_sensor(problem: Problem, name: str) -> str:
    """The holder of this sensor's token."""
    if problem.is_law[problem.row(name)]:
        raise InputError(f"{name!r} is a law, not a sensor, so it has no token.")
    return name


def of_host(problem: Problem, name: str) -> str:
    """The holder of this host's token."""
    if name not in problem.hosts:
        raise InputError(f"No host is named {name!r}.{did_you_mean(name, hosts(problem))}")
    return _HOST + name


def title(holder: str) -> str:
    """A holder, as a sentence names it."""
    if holder.startswith(_HOST):
        return f"host {holder.removeprefix(_HOST)!r}"
    return "the admin" if holder == ADMIN else f"sensor {holder!r}"


def issue(database: Database, holders: Sequence[str]) -> dict[str, str]:
    """The tokens of these holders. Those who have none get one."""
    with database.writing():
        database.lock("tokens")
        tokens = _stored(database)
        fresh = {holder: new_token() for holder in holders if holder not in tokens}
        _write(database, fresh)
    tokens |= fresh
    return {holder: tokens[holder] for holder in holders}


def install(database: Database, tokens: Mapping[str, str]) -> None:
    """Replace these holders' tokens, all or none. Running servers follow within a second."""
    for holder, token in tokens.items():
        if not _WELL_FORMED.fullmatch(token):
            raise InputError(
                f"The token of {title(holder)} must be 16 to 256 letters, digits or ._~+/=-."
            )
    with database.writing():
        database.lock("tokens")
        stored = _stored(database)
        uses = Counter((stored | dict(tokens)).values())
        for holder, token in tokens.items():
            if uses[token] > 1:
                raise InputError(f"The token of {title(holder)} is also another's.")
        _write(database, dict(tokens.items() - stored.items()))


class Keyring:
    """Whom a token speaks for. A look-up is cheap enough to repeat for every batch of a stream.

    Tokens are found by their hash, so the time it takes tells nothing about a near miss.
    """

    def __init__(self, problem: Problem) -> None:
        self._voices = {name: {name} for name in sensors(problem)}
        for name, host in zip(problem.sensors, problem.hosts, strict=True):
            if host:
                self._voices.setdefault(_HOST + host, set()).add(name)
        self._known = {ADMIN, *self._voices}
        self._holders: dict[bytes, str] = {}
        self._version = None

    def holder(self, token: str) -> str | None:
        """The sensor or host of this problem whose token this is, if any."""
        return self._holders.get(_hash(token)) or None

    def speaks_for(self, holder: str) -> Set[str]:
        """The sensors that a holder's token may send for."""
        return self._voices[holder]

    def is_admin(self, token: str) -> bool:
        """Whether this is the admin token."""
        return self._holders.get(_hash(token)) == ADMIN

    def refresh(self, database: Database) -> None:
        """Catch up with the state. Call it inside a transaction."""
        [(version,)] = database.execute("SELECT max(version) FROM tokens")
        if version != self._version:
            tokens = _stored(database)
            self._holders = {_hash(tokens[name]): name for name in self._known & tokens.keys()}
            self._version = version


def _stored(database: Database) -> dict[str, str]:
    return dict(database.execute("SELECT holder, token FROM tokens"))


def _write(database: Database, tokens: Mapping[str, str]) -> None:
    [(version,)] = database.execute("SELECT coalesce(max(version), 0) + 1 FROM tokens")
    database.put("tokens", [(holder, token, version) for holder, token in tokens.items()])


def _hash(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()
