"""Parses JSON as devices write it, and finds the nodes at a path."""

import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache, lru_cache
from itertools import count
from typing import Any, NamedTuple

from truemean.errors import InputError, did_you_mean
from worker_service.sources import NoReading
from worker_service.sources.labels import names_a_series

# A string, to be left alone; or what C's printf makes of a float that is not finite.
_BARE_WORD = re.compile(r'("(?:\\.|[^"\\])*+"?)|[+-]?\b(?i:nan|inf|infinity)\b')
_BLANK = re.compile(r"\s*")
_DECODER = json.JSONDecoder()


@lru_cache(maxsize=1)  # the sensors of a shared source read one text in turn
def json_documents(text: str) -> list[object] | None:
    """The documents in the text, which are usually one; None if it is not JSON."""
    with suppress(ValueError, RecursionError):
        return list(_decode(text)) or None
    with suppress(ValueError, RecursionError):
        return list(_decode(_BARE_WORD.sub(lambda found: found[1] or "NaN", text)))
    return None


def _decode(text: str) -> Iterator[object]:
    end = 0
    while (blank := _BLANK.match(text, end)) and blank.end() < len(text):
        document, end = _DECODER.raw_decode(text, blank.end())
        if blank.start() and not isinstance(document, dict | list):
            raise ValueError("a stray value follows the document")
        yield document


def as_text(value: object) -> str:
    """A string as it is, and anything else as JSON spells it."""
    return value if isinstance(value, str) else json.dumps(value)


class Node(NamedTuple):
    """A value, the keys that lead to it, and what holds it, from the document inwards."""

    value: object
    keys: tuple[str | int, ...]
    within: tuple[object, ...]

    def series(self) -> dict[str, str]:
        """What says which series this is of: its path, and the ids in the objects around it."""
        names = [key for key in self.keys if isinstance(key, str)]
        series = {"the field": ".".join(names)}
        for depth, holder in reversed(list(enumerate(self.within))):
            if isinstance(holder, dict):
                for key, label in _ids({k: v for k, v in holder.items() if k != self.keys[depth]}):
                    if key in series:  # a nearer one hides it from --where, so it needs a path
                        steps = (
                            f".{k}" if isinstance(k, str) else "[*]" for k in self.keys[:depth]
                        )
                        key = f"${''.join(steps)}.{key}"
                    series[key] = label
        return series


def _ids(holder: dict[str, object]) -> Iterator[tuple[str, str]]:
    for key in filter(names_a_series, holder):
        value = holder[key]
        if isinstance(value, dict):  # like "device": {"id": 7}
            inner = ((f"{key}.{name}", value[name]) for name in filter(names_a_series, value))
            yield from ((name, as_text(each)) for name, each in inner if _is_plain(each))
        elif _is_plain(value):
            yield key, as_text(value)


def _is_plain(value: object) -> bool:
    return isinstance(value, str | int | float)


class JsonPath:
    """Keys and places parted by dots, or a JSONPath (RFC 9535) if it starts with `$.` or `$[`."""

    def __init__(self, path: str, flag: str) -> None:
        self._path = path
        self._query = _compile(path, flag) if path.startswith(("$.", "$[")) else None

    def __str__(self) -> str:
        return repr(self._path)

    def find(self, document: object) -> list[Node]:
        """The nodes at the path. Raises `NoReading` if there is none."""
        # Documents that were converted from XML have a key "$".
        if self._query is None or (isinstance(document, dict) and "$" in document):
            try:
                return [self._walk(document)]
            except NoReading:
                if self._query is None:
                    raise
        try:
            matches = self._query.finditer(document) if isinstance(document, dict | list) else ()
            nodes = [_node(document, match.parts) for match in matches]
        except Exception as error:  # the library's own, which is loaded only when needed
            raise NoReading(f"{self} cannot be followed: {type(error).__name__}") from None
        if not nodes:
            raise NoReading(f"nothing is at {self}")
        return nodes

    def near(self, node: Node) -> str | None:
        """The text at this path from the nearest of the node's holders that has it."""
        for holder in reversed(node.within):
            with suppress(NoReading):
                if _is_label(value := self.find(holder)[0].value):
                    return as_text(value)
        return None

    def beside(self, nodes: Sequence[Node]) -> list[str | None]:
        """The text that goes with each of a document's nodes. A JSONPath gives one, or one each."""
        if self._query is None or not nodes[0].within:
            return [self.near(node) for node in nodes]
        found: list[str | None] = [None]
        with suppress(NoReading):
            values = (each.value for each in self.find(nodes[0].within[0]))
            found = [as_text(value) if _is_label(value) else None for value in values]
        if len(found) == len(nodes):
            return found
        return [found[0] if len(found) == 1 else None for _ in nodes]

    def _walk(self, document: Any) -> Node:
        """A key may hold dots, or be empty."""
        node, path, keys = document, self._path, list[str | int]()
        while path:
            if isinstance(node, list):
                key = path.partition(".")[0]
                if not re.fullmatch(r"0|[1-9]\d{0,8}", key, re.ASCII) or int(key) >= len(node):
                    raise NoReading(f"there is no field {self}")
                keys.append(int(key))
            else:
                key = self._key(path, node if isinstance(node, dict) else {})
                keys.append(key)
            node, path = node[keys[-1]], path[len(key) + 1 :]
        return _node(document, keys)

    def _key(self, path: str, children: dict[str, object]) -> str:
        key = path
        while key not in children and "." in key:
            key = key.rpartition(".")[0]
        if key not in children:
            hint = did_you_mean(path.partition(".")[0], children).rstrip("?")
            if "" in children:
                hint = " One key is empty: to go through it, put nothing before its dot"
            raise NoReading(f"there is no field {self}.{hint}")
        return key


class Sieve:
    """Tells at a glance that a text is another device's, for the many sensors of one topic.

    It lets one such text in 64 pass, so that a `--where` that never matches can be explained.
    """

    def __init__(self, path: str, where: Mapping[str, str]) -> None:
        self._devices_in, self._wanted = _devices_at(path, tuple(where)), tuple(where.values())
        self._others = count()

    def rules_out(self, text: str) -> bool:
        """Whether the text has values at the path, and all are for others."""
        devices = self._devices_in(text)
        return bool(devices and self._wanted not in devices and next(self._others) % 64)


@cache
def _devices_at(path: str, keys: tuple[str, ...]) -> Callable[[str], set[tuple[str | None, ...]]]:
    """A function that gives what the keys say beside each value. Sensors share its work."""
    values, labels = JsonPath(path, "--field"), [JsonPath(key, "--where") for key in keys]

    @lru_cache(maxsize=1)
    def devices_in(text: str) -> set[tuple[str | None, ...]]:
        try:
            found = [values.find(document) for document in json_documents(text) or ()]
        except NoReading:
            return set()
        columns = ([label.beside(nodes) for label in labels] for nodes in found)
        return {device for each in columns for device in zip(*each, strict=True)}

    return devices_in


def _is_label(value: object) -> bool:
    return value is not None and not isinstance(value, dict | list)


def _node(document: Any, keys: Sequence[str | int]) -> Node:
    within = []
    for key in keys:
        within.append(document)
        document = document[key]
    return Node(document, tuple(keys), tuple(within))


def _compile(path: str, flag: str) -> Any:
    import jsonpath

    try:
        return jsonpath.compile(path)
    except (jsonpath.JSONPathError, ValueError, RecursionError) as error:
        cause = getattr(error, "message", type(error).__name__)
        raise InputError(f"{flag}: {path!r} is no JSONPath: {cause}.") from None
