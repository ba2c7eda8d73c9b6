"""The entry point. A subcommand's module loads only when it is run, so a worker stays small."""

import os
import signal
import sys
from importlib import import_module
from io import TextIOWrapper

from truemean.errors import InputError
from truemean_cli.notes import noting

# Each names a module here, whose `app` is a Typer app. The worker does without Typer.
COMMANDS = {
    "init": "Write a problem for sensors that all read one quantity.",
    "up": "Run a testbed as local processes: a server, and a worker per sensor.",
    "serve": "Run the server.",
    "worker": "Speak for one sensor, or for a gateway's many.",
    "status": "Show a running server's estimate and sensors.",
    "tokens": "Print the sensors' tokens, or replace one.",
    "state": "Back up, restore or move a server's state, or reset one sensor.",
    "check": "Say how many liars the sensors can withstand.",
    "fit": "Estimate the long-run mean from a file of readings.",
    "track": "Follow a moving quantity through a file of readings, and list the incidents.",
    "tomography": "Make a problem from a network's links and paths.",
    "deploy": "Write deployment files for a problem.",
    "study": "Run the paper's experiments.",
}
_WORKER_ONLY = "Only `truemean worker` is installed here; the rest is in the package truemean."


def main() -> None:
    """Run the command line. Bad input exits 2 with its cause, and no traceback."""
    name = sys.argv[1] if len(sys.argv) > 1 else None
    if isinstance(sys.stdout, TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # names and symbols that the terminal lacks
    if name in ("serve", "worker"):
        # Before NumPy loads. Idle BLAS threads spin, on the cores that the traffic needs.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if name == "serve" and sys.platform != "win32":
        signal.signal(signal.SIGHUP, signal.SIG_IGN)  # until it has read what it would reload
    try:
        if name == "worker":
            sys.exit(import_module("truemean_cli.worker").main(sys.argv[2:]))
        with noting():
            _run_with_typer(name)
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except ModuleNotFoundError as error:
        from importlib.metadata import distributions

        if not any(distributions(name="truemean-worker")):
            raise
        print(f"Error: This needs {error.name}. {_WORKER_ONLY}", file=sys.stderr)
        sys.exit(2)


def _run_with_typer(name: str | None) -> None:
    from truemean_cli.help import plainly
    from truemean_cli.overview import overview

    if name in COMMANDS:
        app = import_module(f"truemean_cli.{name}").app
        plainly(app).main(sys.argv[2:], prog_name=f"truemean {name}")
    else:
        plainly(overview(COMMANDS)).main(prog_name="truemean")
