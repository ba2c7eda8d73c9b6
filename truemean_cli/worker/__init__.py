"""`truemean worker`: speak for one sensor, or for a gateway's many."""

import logging
import os
import sys
from collections.abc import Sequence

# httpx loads these if it can, for its own command and its async client. They take 10 MB.
_UNUSED = ("httpx._main", "anyio", "trio")


def main(arguments: Sequence[str]) -> int:
    """Run the command, and give its exit status."""
    # These must come before the libraries load.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")  # it would log each failed TLS handshake
    for name in _UNUSED:
        sys.modules.setdefault(name, None)  # type: ignore[arg-type]  # None means "not installed"

    from truemean_cli.worker.flags import parse
    from truemean_cli.worker.running import run
    from worker_service.pacing import log

    given = parse(arguments)
    logging.basicConfig(format="%(message)s")
    log.setLevel(logging.INFO)
    return run(given)
