"""MQTT's topic filters."""

from collections.abc import Iterable
from itertools import zip_longest

from truemean.errors import InputError


def check_filter(topic: str) -> None:
    """Refuse a filter whose wildcards are out of place."""
    levels = topic.split("/")
    misplaced = any(len(level) > 1 and {"+", "#"} & set(level) for level in levels)
    if misplaced or "#" in levels[:-1] or "\0" in topic:
        raise InputError(
            f"Invalid subscription filter {topic!r}: + is a whole level, and # is all the rest."
        )


def matched_by(topic: str) -> str:
    """The filter that a subscription's messages match: a shared one's prefix is not in theirs."""
    return topic.split("/", 2)[-1] if topic.startswith("$share/") else topic


def without_overlap(filters: Iterable[str]) -> dict[str, set[str]]:
    """Filters to subscribe to, each with the given ones that it covers.

    A broker may send a message once for each subscription that matches it, so no two may.
    """
    chosen: dict[str, set[str]] = {}
    for topic in dict.fromkeys(filters):
        covered = {topic}
        while other := next((each for each in chosen if _covering(topic, each)), None):
            covered |= chosen.pop(other)
            topic = _covering(topic, other)
        chosen[topic] = covered
    return chosen


def _covering(first: str, second: str) -> str:
    """The narrowest filter that covers both, or "" if no topic matches both."""
    if first.startswith("$") != second.startswith("$"):  # no wildcard matches the broker's own
        return ""
    levels: list[str] = []
    for one, other in zip_longest(first.split("/"), second.split("/")):
        if "#" in (one, other):
            return "/".join([*levels, "#"])
        if one is None or other is None or (one != other and "+" not in (one, other)):
            return ""
        levels.append(one if one == other else "+")
    return "/".join(levels)
