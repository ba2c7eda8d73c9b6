"""`truemean tokens --out`: a folder for each sensor, which stays its own when the rows move.

Folders go by number, since a sensor's name need not be fit for a path. A new one takes the number
of its sensor's row, if that is free. The file `sensor` beside the token says whose it is.
"""

import os
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from truemean.errors import InputError


def hand_out(
    out: Path, tokens: Mapping[str, str], rows: Mapping[str, int], owners: Mapping[str, str]
) -> dict[str, int]:
    """Write these sensors' tokens, and remove any other's. Returns each sensor's folder.

    Args:
        rows: Each sensor's row, from 1.
        owners: Whose each token was until now, for folders that do not name their sensor.
    """
    try:
        taken = _taken(out, owners)
        numbers = _numbers(rows, taken)
        for number in taken.keys() - numbers.values():
            _write(out / str(number) / "sensor", taken[number])
            (out / str(number) / "token").unlink(missing_ok=True)
        for name, number in numbers.items():
            (folder := out / str(number)).mkdir(mode=0o700, parents=True, exist_ok=True)
            _write(folder / "sensor", name)
            _write(folder / "token", tokens[name])
    except OSError as error:
        raise InputError(f"Cannot write the tokens to {out}: {error.strerror}.") from None
    return numbers


def _taken(out: Path, owners: Mapping[str, str]) -> dict[int, str]:
    """Whose each numbered folder is, where that can be told."""
    folders = [each for each in out.glob("[1-9]*/") if each.name.isascii() and each.name.isdigit()]
    found = {
        int(each.name): _line(each / "sensor") or owners.get(_line(each / "token"))
        for each in folders
    }
    return {number: name for number, name in sorted(found.items()) if name}


def _numbers(rows: Mapping[str, int], taken: Mapping[int, str]) -> dict[str, int]:
    numbers = {name: number for number, name in taken.items() if name in rows}
    numbers |= {name: row for name, row in rows.items() if taken.get(row) == name}
    numbers |= {name: row for name, row in rows.items() if name not in numbers and row not in taken}
    rest = [name for name in rows if name not in numbers]
    first_free = max([0, *taken, *numbers.values()]) + 1
    return numbers | {name: number for number, name in enumerate(rest, first_free)}


def _line(path: Path) -> str:
    with suppress(FileNotFoundError):
        return path.read_text("utf-8-sig", errors="replace").rstrip("\r\n")
    return ""


def _write(path: Path, line: str) -> None:
    """Private from its first byte, and swapped in whole under a worker that may be reading."""
    descriptor, draft = tempfile.mkstemp(dir=path.parent)
    with os.fdopen(descriptor, "w", encoding="utf-8") as file:
        print(line, file=file)
    Path(draft).replace(path)
