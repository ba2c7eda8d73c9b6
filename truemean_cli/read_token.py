"""The token that readers need: never a flag's value, which the process list would show."""

import os
from pathlib import Path

from truemean.errors import InputError


def read_token(path: Path | None) -> str | None:
    """From the file, or else from the environment. None if neither is given."""
    if path is None:
        token, source = os.environ.get("TRUEMEAN_READ_TOKEN", ""), "TRUEMEAN_READ_TOKEN"
        if not token:
            return None
    else:
        try:
            token, source = path.read_text("utf-8-sig", errors="replace"), str(path)
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    token = token.strip()
    if not (token and token.isascii() and token.isprintable()):
        raise InputError(f"{source} must hold the read token, as one line of ASCII.")
    return token
