"""Reads the small files that set a worker up. No message here may quote a secret."""

import json
from pathlib import Path

from truemean.errors import InputError

LARGEST_BYTES = 16 * 2**20


def read_text(path: Path) -> str:
    """A file in any Unicode encoding: PowerShell redirects output as UTF-16."""
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_BYTES + 1)
        if len(data) > LARGEST_BYTES:
            raise InputError(f"{path} is over the limit of {LARGEST_BYTES // 2**20} MiB.")
        return data.decode(json.detect_encoding(data))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 or UTF-16 text. Save it as UTF-8.") from None
