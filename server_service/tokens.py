"""Tokens: one for each sensor, one for each host, and one for the operator. A law has none.

They are kept in the state, so every server that shares it honours the same ones.
"""

import hashlib
import re
import secrets
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence, Set

from server_service.store import actions
from server_service.store.database import Database
from server_service.store.served import Served
from truemean.durations import seconds
from truemean.errors import InputError, did_you_mean
from truemean.files.times import moment
from truemean.problem import Problem

ADMIN = ""  # the holder of the admin token; no sensor has a blank name
_HOST = "\x1f"  # starts the holder of a host's token; no sensor's name has a control character

MOST_OVERLAP_DAYS = 30  # a longer one is more likely a slip, which would leave the old token alive
_WELL_FORMED = re.compile(r"[A-Za-z0-9._~+/=-]{16,256}")


def new_token() -> str:
    """192 random bits. The prefix lets scanners for leaked secrets find it."""
    return f"tm_{secrets.token_hex(24)}"


def overlap_of(duration: str | float | None) -> float:
    """The seconds in an overlap as a user gives it. None and 0 are no overlap."""
    length = 0.0 if duration in (None, 0, "0", "0s") else seconds(duration or "", "overlap")
    if length > MOST_OVERLAP_DAYS * 86_400:
        raise InputError(f"overlap must be at most {MOST_OVERLAP_DAYS}d.")
    return length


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


def is_host(holder: str) -> bool:
    """Whether the holder is a host."""
    return holder.startswith(_HOST)


def title(holder: str) -> str:
    """A holder, as a sentence names it."""
    if is_host(holder):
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


def owners(database: Database) -> dict[str, str]:
    """The holder of each present token, retired ones included."""
    with database.reading():
        return {token: holder for holder, token in _stored(database).items()}


def install(
    database: Database, tokens: Mapping[str, str], now: float | None = None, overlap: float = 0.0
) -> None:
    """Replace these holders' tokens, all or none. Running servers follow within a second.

    Args:
        overlap: For so many seconds, the tokens that are replaced stay good. No earlier token of
            these holders outlasts them, so 0 revokes all at once.
    """
    for holder, token in tokens.items():
        if not _WELL_FORMED.fullmatch(token):
            raise InputError(
                f"The token of {title(holder)} must be 16 to 256 letters, digits or ._~+/=-."
            )
    now = time.time() if now is None else now
    with database.writing():
        database.lock("tokens")
        database.execute("DELETE FROM old_tokens WHERE ended <= ?", [now])
        stored = _stored(database)
        old: dict[str, str] = dict(database.execute("SELECT token, holder FROM old_tokens"))
        uses = Counter((stored | dict(tokens)).values())
        if overlap:
            old |= {token: holder for holder, token in stored.items()}
        for holder, token in tokens.items():
            if uses[token] > 1 or old.get(token, holder) != holder:
                raise InputError(f"The token of {title(holder)} is also another's.")
        news = {holder: token for holder, token in tokens.items() if stored.get(holder) != token}
        _write(database, news)
        replaced = {holder: stored[holder] for holder in news if holder in stored}
        _phase_out(database, replaced, now + overlap if overlap else None)
        fate = f"works until {moment(round(now + overlap))}" if overlap else "was revoked at once"
        for holder in replaced:
            detail = f"The token of {title(holder)} was replaced. The old one {fate}."
            actions.record(database, now, "rotate", detail, _sensor(holder))


def revoke(database: Database, holders: Sequence[str], now: float) -> None:
    """End these holders' overlaps, so that only their present tokens are good."""
    with database.writing():
        database.lock("tokens")
        stored = _stored(database)
        database.among("DELETE FROM old_tokens WHERE holder {}", holders)
        _write(database, {holder: stored[holder] for holder in holders if holder in stored})
        for holder in holders:
            detail = f"The old tokens of {title(holder)} were revoked."
            actions.record(database, now, "revoke", detail, _sensor(holder))


class Keyring:
    """Whom a token speaks for. A look-up is cheap enough to repeat for every batch of a stream.

    Tokens are found by their hash, so the time it takes tells nothing about a near miss.
    """

    def __init__(self, problem: Problem, now: Callable[[], float]) -> None:
        self._voices = {name: {name} for name in sensors(problem)}
        for name, host in zip(problem.sensors, problem.hosts, strict=True):
            if host:
                self._voices.setdefault(_HOST + host, set()).add(name)
        self._known, self._laws, self._now = {ADMIN, *self._voices}, set(problem.equals), now
        self._keys: dict[bytes, tuple[str, float | None]] = {}  # the holder, and an overlap's end
        self._issued: Set[str] = set()
        self._retired: Set[str] = set()
        self._version = None

    def holder(self, token: str) -> str | None:
        """The sensor or host of this problem whose token this is, if any."""
        holder = self._owner(token)
        return holder if holder in self._voices else None

    def speaks_for(self, holder: str) -> Set[str]:
        """The sensors that a holder's token may send for."""
        return self._voices.get(holder, frozenset())

    def is_admin(self, token: str) -> bool:
        """Whether this is the admin token."""
        return self._owner(token) == ADMIN

    def is_early(self, token: str) -> bool:
        """Whether the token's holder is one that this server `awaits`."""
        holder = self._owner(token)
        return holder is not None and self.awaits(holder)

    def awaits(self, holder: str) -> bool:
        """Whether a sensor or host has a token, and yet is neither in this problem nor retired."""
        return holder in self._issued and not (holder in self._known or holder in self._retired)

    def follow(self, served: Served) -> None:
        """Learn who has been retired."""
        laws = self._laws.intersection(served.outline.sensors)
        hosts = (_HOST + host for host in served.retired_hosts)
        self._retired = {*served.retired_sensors, *hosts, *laws}

    def refresh(self, database: Database) -> None:
        """Catch up with the state. Call it inside a transaction."""
        [(version,)] = database.execute("SELECT max(version) FROM tokens")
        if version != self._version:
            old = database.execute("SELECT token, holder, ended FROM old_tokens")
            present = _stored(database)
            keys = [*old, *((token, holder, None) for holder, token in present.items())]
            self._keys = {_hash(token): (holder, end) for token, holder, end in keys}
            self._issued, self._version = set(present), version

    def _owner(self, token: str) -> str | None:
        holder, end = self._keys.get(_hash(token), (None, None))
        return holder if end is None or self._now() < end else None


def _phase_out(database: Database, replaced: Mapping[str, str], end: float | None) -> None:
    """Let these holders' old tokens last until `end` at most, or with None, no longer."""
    if end is None:
        database.among("DELETE FROM old_tokens WHERE holder {}", list(replaced))
        return
    for holder in replaced:
        update = "UPDATE old_tokens SET ended = ? WHERE holder = ? AND ended > ?"
        database.execute(update, [end, holder, end])
    database.put("old_tokens", [(token, holder, end) for holder, token in replaced.items()])


def _sensor(holder: str) -> str | None:
    return None if holder == ADMIN or is_host(holder) else holder


def _stored(database: Database) -> dict[str, str]:
    return dict(database.execute("SELECT holder, token FROM tokens"))


def _write(database: Database, tokens: Mapping[str, str]) -> None:
    [(version,)] = database.execute("SELECT coalesce(max(version), 0) + 1 FROM tokens")
    database.put("tokens", [(holder, token, version) for holder, token in tokens.items()])


def _hash(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()
