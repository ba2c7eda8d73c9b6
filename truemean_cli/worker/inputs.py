"""The small files that a worker is given. No message here may quote a token."""

import json
import os
import time
from collections.abc import Callable, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any

from truemean.errors import InputError, did_you_mean
from worker_service import Tls
from worker_service.small_files import read_text

_shared_tls = cache(Tls)  # or each of a gateway's sensors would load the authorities again
_REREAD_SECONDS = 0.5  # a gateway's sensors, refused together, share one reading of their file


class Tokens:
    """The tokens in a file, or else in the environment: one for all, or JSON by sensor."""

    def __init__(self, path: Path | None) -> None:
        self._path, self._where = path, "TRUEMEAN_TOKEN" if path is None else str(path)
        self._held, self._read_at = self._read(), time.monotonic()

    def of(self, sensor: str) -> str | Callable[[], str]:
        """The `token` for its `Sensor`: a function if there is a file to read again."""
        token = self._pick(sensor)
        return partial(self._reread, sensor) if self._path and self._path.is_file() else token

    def _reread(self, sensor: str) -> str:
        if time.monotonic() - self._read_at > _REREAD_SECONDS:
            self._held, self._read_at = self._read(), time.monotonic()
        return self._pick(sensor)

    def _read(self) -> str | dict[str, str]:
        path = self._path
        text = (os.environ.get(self._where, "") if path is None else read_text(path)).strip()
        if not text:
            missing = f"{path} is empty" if path else "Set TRUEMEAN_TOKEN or give --token-file"
            raise InputError(f"{missing}; `truemean tokens` prints the tokens.")
        return json_object(text, self._where) if text.startswith("{") else text

    def _pick(self, sensor: str) -> str:
        if isinstance(held := self._held, str):
            return held  # a host's token serves them all
        if sensor not in held:
            hint = did_you_mean(sensor, held)
            raise InputError(f"{self._where} has no token for {sensor!r}.{hint}")
        return held[sensor]


def tls_for(given: Mapping[str, Any]) -> Tls | None:
    """How the flags say to secure connections to the server, if at all."""
    files = [given.get(name) for name in ("tls_ca", "tls_cert", "tls_key")]
    return _shared_tls(*files) if "tls" in given or any(files) else None


def json_object(text: str, where: str) -> dict[str, Any]:
    """The object, by sensor, that is all of `text`."""
    try:
        found = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{where}, line {error.lineno}: not JSON ({error.msg}).") from None
    except RecursionError:
        raise InputError(f"{where} is nested too deeply: it needs two levels at most.") from None
    except ValueError:
        raise InputError(f"{where} holds a number with too many digits.") from None
    if not isinstance(found, dict) or not found:
        raise InputError(f"{where} must be a JSON object with an entry for each sensor.")
    return found
