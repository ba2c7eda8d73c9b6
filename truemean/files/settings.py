"""The keys of a problem file: parsed, checked for spelling and type, and traced to their lines."""

import re
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self, TypeAlias

from truemean.errors import InputError, did_you_mean
from truemean.files.errors import located, os_errors
from truemean.files.formats import signature
from truemean.files.text import decoded, open_text

Kind: TypeAlias = tuple[Callable[[Any], bool], str]


def _is_number(value: Any) -> bool:
    return type(value) is float or (type(value) is int and abs(value) < 2**63)


def _is_size(value: Any) -> bool:
    return _is_number(value) and value >= 0


def _is_list(value: Any, of: Callable[[Any], bool], length: int | None = None) -> bool:
    return isinstance(value, list) and all(map(of, value)) and length in (None, len(value))


def _is_pair(value: Any) -> bool:
    return _is_list(value, _is_number, 2) and value[0] < value[1]


def _is_text(value: Any) -> bool:
    return isinstance(value, str) and "\0" not in value


_TEXT: Kind = (_is_text, "text in quotes")
_NAMES: Kind = (lambda v: _is_list(v, _is_text), "a list of names in quotes")
_WHOLE: Kind = (lambda v: type(v) is int and _is_number(v), "a whole number")
_TIME: Kind = (lambda v: _is_text(v) or _is_number(v), 'a time like "30s" or "10m"')
_TABLE: Kind = (lambda v: isinstance(v, dict), "a table")
_ENDS: Kind = (lambda v: _is_list(v, _is_text, 2), '["source", "target"]')

PER_SENSOR: dict[str, Kind] = {
    "sigma": (lambda v: _is_number(v) and v > 0, "a positive number"),
    "tolerance": (lambda v: v == "learn" or _is_size(v), 'a number, zero or more, or "learn"'),
    "relative_tolerance": (lambda v: _is_size(v) and v < 1, "a share below 1, such as 0.1"),
    "resolution": (_is_size, "a number, zero or more"),
    "kind": (lambda v: v in ("sample", "held", "counter"), '"sample", "held" or "counter"'),
    "hold": _TIME,
    "per": _TIME,
    "period": (lambda v: _is_number(v) and v > 0, "a positive number, such as 360"),
    "ignore": (lambda v: _is_list(v, _is_number), "a list of numbers, such as [0, 85]"),
    "despike": (lambda v: type(v) is bool, "true or false"),
    "valid": (_is_pair, "[low, high], with low below high"),
}
# Only in a row's own table.
OWN: dict[str, Kind] = {"host": _TEXT, "equals": (_is_number, "a number")}
KEYS: dict[str, Kind] = {
    "matrix": _TEXT,
    "basis": _TEXT,
    "max_liars": _WHOLE,
    "bounds": (
        lambda v: _is_pair(v) or _is_list(v, _is_pair),
        "[low, high] with low below high, or one such pair for each unknown",
    ),
    "max_faults": (lambda v: type(v) is int or _is_text(v), 'a count, or a share like "5%"'),
    "window": _TIME,
    "unit": (lambda v: _is_text(v) or isinstance(v, dict), 'text like "°C", or a table by unknown'),
    "half_life": _TIME,
    "mode": _TEXT,
    "round_timeout": _TIME,
    "sync_step": _TEXT,
    "steps": _TEXT,
    "horizon": _WHOLE,
    "sensor_names": _NAMES,
    "column_names": _NAMES,
    "basis_names": _NAMES,
    "encoding": _TEXT,
    "decimal": (lambda v: v in (".", ","), '"." or ","'),
    "sensors": _TABLE,
    "links": _TABLE,
    **PER_SENSOR,
}


class Settings:
    """What a problem file says. `values` holds only known keys, each of the right type."""

    def __init__(self, path: Path, values: dict[str, Any], lines: list[str]) -> None:
        self.path, self.values, self._lines = path, values, lines
        self._overridden: set[str] = set()

    @staticmethod
    def recognises(path: Path) -> bool:
        """Whether this is a problem file: by its name, or as Notepad's problem.toml.txt is."""
        if ".toml" in path.name.lower():
            return True
        if not signature(path):
            return False
        with os_errors(path), open_text(path) as file:
            return bool(re.search(r"""^\s*matrix\s*=\s*["']""", file.read(4096), re.MULTILINE))

    @classmethod
    def bare(cls, matrix: Path) -> Self:
        """The settings that a matrix alone stands for."""
        return cls(matrix, {"matrix": matrix.name}, [])

    @classmethod
    def read(cls, path: Path) -> Self:
        """Parse and check a problem file."""
        with os_errors(path), open_text(path) as file:
            lines = [_legible(path, number, line) for number, line in enumerate(file, 1)]
        try:
            settings = cls(path, tomllib.loads("".join(lines)), lines)
        except (ValueError, RecursionError) as error:
            raise _syntax_error(path, lines, str(error)) from None
        settings._check()
        return settings

    def override(self, values: dict[str, Any]) -> None:
        """Replace top-level keys."""
        self.values |= values
        self._overridden |= values.keys()

    def file(self, key: str) -> Path:
        """The path under this key, which is relative to the problem file."""
        path: Path = self.path.parent / self.values[key]
        if not self._lines:
            return self.path
        with os_errors(path):
            for candidate in (path, self.path.parent / self.values[key].replace("\\", "/")):
                if candidate.exists() or Path(str(candidate).rpartition("#")[0] or "\0").is_file():
                    return candidate
        hint = did_you_mean(path.name, (near.name for near in path.parent.glob("*")))
        raise InputError(f"{self.where(key)}: there is no file {str(path)!r}.{hint}")

    def names(self, key: str, in_file: list[str] | None, count: int) -> list[str] | None:
        """The names that a matrix's file gives, or else those listed under this key."""
        listed: list[str] | None = self.values.get(key)
        if listed is not None and in_file not in (None, listed):
            raise InputError(f"{self.where(key)}: {key} differs from the names in the matrix file.")
        if listed is not None and len(listed) != count:
            raise InputError(f"{self.where(key)}: {key} has {len(listed)} names, not {count}.")
        return listed or in_file

    def where(self, *keys: str) -> str:
        """The file, and the line of the key at this path if it can be found."""
        line = 0
        for key in keys:
            pattern = re.compile(rf"""[^#]*?(?<![\w-])["']?{re.escape(key)}["']?\s*[=.\]]""")
            below = range(max(line - 1, 0), len(self._lines))
            line = next((k + 1 for k in below if pattern.match(self._lines[k])), line)
        return f"{self.path}, line {line}" if line else str(self.path)

    def blame(self, error: InputError) -> InputError:
        """Put the key's place before an error of `Problem`, whose messages begin with the key."""
        key = str(error).split()[0]
        if key in self._overridden:
            return error
        return located(error, self.where("links" if key == "Link" else key))

    def _check(self) -> None:
        self._check_table(self.values, KEYS)
        if "matrix" not in self.values:
            raise InputError(f'{self.path} names no matrix. Begin it with: matrix = "A.csv"')
        if "basis_names" in self.values and "basis" not in self.values:
            raise InputError(f"{self.where('basis_names')}: there is no basis to name.")
        sensors, links = self.values.get("sensors", {}), self.values.get("links", {})
        self._check_table(sensors, dict.fromkeys(sensors, _TABLE), "sensors")
        self._check_table(links, dict.fromkeys(links, _ENDS), "links")
        for name, own in sensors.items():
            self._check_table(own, PER_SENSOR | OWN, "sensors", name)

    def _check_table(self, table: dict[str, Any], kinds: dict[str, Kind], *within: str) -> None:
        for key, value in table.items():
            if key in kinds and kinds[key][0](value):
                continue
            if within and key in KEYS and key not in PER_SENSOR:
                cause = f"{key} belongs at the top of the file, above every [table]."
            elif not within and key in OWN:
                cause = f"{key} belongs in one row's table, under [sensors.NAME]."
            elif key in kinds:
                cause = f"{key} must be {kinds[key][1]}, not {value!r}."
            elif within and isinstance(value, dict):
                cause = f'a name with a dot needs quotes: [sensors."{within[-1]}.{key}"]'
            else:
                cause = f"there is no key {key!r}.{did_you_mean(key, kinds)}"
            raise InputError(f"{self.where(*within, key)}: {cause}")


_CODE = re.compile(r"""(?:"(?:\\.|[^"\\])*"|'[^']*'|[^#\n])*""")


def _legible(path: Path, number: int, line: str) -> str:
    """The line without what only an editor or a web page put there, and without its comment."""
    code = "" if line.startswith("```") else _CODE.findall(line)[0]
    try:
        return decoded(code).replace("\xa0", " ") + "\n"
    except InputError as error:
        raise located(error, f"{path}, line {number}") from None


def _syntax_error(path: Path, lines: list[str], message: str) -> InputError:
    cause, _, place = message.partition(" (at ")
    found = re.match(r"line (\d+)", place)
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line = lines[number - 1].strip()
    hint = ""
    if "\\" in line:
        hint = " Write a path with / instead of \\."
    elif re.search("[“”‘’„]", line):
        hint = ' Use straight quotes: ".'
    elif re.search(r"=\s*[\w.]*[A-Za-z]", line):
        hint = ' Text needs quotes, as in "10m".'
    elif re.search(r"=\s*\d+,\d", line):
        hint = " Write numbers with a decimal point."
    return InputError(f"{path}, line {number}: {line[:80]!r} is not TOML ({cause}).{hint}")
