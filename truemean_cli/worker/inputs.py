"""The small files that a worker is given. No message here may quote a token."""

import json
import os
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from truemean.errors import InputError, did_you_mean
from worker_service import Tls
from worker_service.small_files import read_text

_shared_tls = cache(Tls)  # or each of a gateway's sensors would load the authorities again


def tokens_for(sensors: Sequence[str], path: Path | None) -> list[str]:
    """Each sensor's token: from the file, or else from the environment."""
    where = "TRUEMEAN_TOKEN" if path is None else str(path)
    text = (os.environ.get(where, "") if path is None else read_text(path)).strip()
    if not text:
        missing = "Set TRUEMEAN_TOKEN or give --token-file" if path is None else f"{path} is empty"
        raise InputError(f"{missing}; `truemean tokens` prints the tokens.")
    if not text.startswith("{"):
        return [text] * len(sensors)  # a host's token serves them all
    tokens = json_object(text, where)
    for name in sensors:
        if name not in tokens:
            raise InputError(f"{where} has no token for {name!r}.{did_you_mean(name, tokens)}")
    return [tokens[name] for name in sensors]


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
