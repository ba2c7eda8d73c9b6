"""The error for bad input, and help in wording it."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches


class InputError(ValueError):
    """Something the user gave is wrong. The message names the cause, and is fit to show as is."""


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """A sentence to append to an error about a misspelt word, or "" if no choice is close."""
    by_lower = {choice.lower(): choice for choice in choices}
    close = get_close_matches(word.lower(), by_lower, n=1, cutoff=0.5)
    return f" Did you mean {by_lower[close[0]]!r}?" if close else ""


def listing(names: Sequence[str], most: int = 5) -> str:
    """Names as a sentence lists them: "a, b and c", or "a, b, c, d, e and 9 more"."""
    if len(names) > most:
        return f"{', '.join(names[:most])} and {len(names) - most} more"
    if len(names) < 2:
        return "".join(names)
    return f"{', '.join(names[:-1])} and {names[-1]}"
