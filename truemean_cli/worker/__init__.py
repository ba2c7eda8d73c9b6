"""`truemean worker`: speak for one sensor."""

import logging
import os
import sys
from collections.abc import Sequence


def main(arguments: Sequence[str]) -> int:
    """Run the command, and give its exit status."""
    # These must come before the libraries load.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")  # it would log each failed TLS handshake
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    sys.modules.setdefault("httpx._main", None)  # type: ignore[arg-type]  # its optional, 4 MB CLI

    from truemean_cli.worker.flags import parse
    from truemean_cli.worker.running import run
    from worker_service.pacing import log

    given = parse(arguments)
    logging.basicConfig(format="%(message)s")
    log.setLevel(logging.INFO)
    return run(given)
