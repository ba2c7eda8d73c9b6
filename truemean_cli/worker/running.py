"""Runs a worker as the flags say, and gives its exit status."""

import math
import os
import signal
import sys
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from typing import Any

from truemean.durations import seconds
from truemean.errors import InputError
from truemean_cli.worker.choice import check_flags, choose_source
from truemean_cli.worker.inputs import tls_for, tokens_for
from truemean_cli.worker.simulated import allow_connections, read_fleet, simulations
from worker_service import Counts, Refused, Sensor, SensorError, Undelivered
from worker_service.pacing import log
from worker_service.simulation import perform
from worker_service.worker import Intake, Worker

BUFFER = 100_000  # keeps the process under 70 MB when full, whatever its source


def run(given: Mapping[str, Any]) -> int:
    """Work with the flags that were given, by their Python names."""
    check_flags(given)
    if "fleet" in given:
        return _run_fleet(given)
    scale, offset = given.get("scale", 1.0), given.get("offset", 0.0)
    if not (math.isfinite(scale) and math.isfinite(offset) and scale):
        raise InputError("--scale and --offset must be finite, and --scale not zero.")
    with closing(choose_source(given)) as source:
        intake = Intake(source, scale, offset, given.get("count"))
        if "dry_run" in given:
            _print(intake)
        else:
            if "sensor" not in given:
                raise InputError("Give --sensor NAME, or --dry-run to see the readings.")
            sensors = _connect([given["sensor"]], given, source.can_wait)
            worker = Worker(sensors, ((0, values) for values in intake))
            if status := _work(worker, given, intake):
                return status
    if intake.ended and intake.skipped and not intake.taken:
        raise InputError(f"No line of {source.name} held a reading.")
    return 0


def _run_fleet(given: Mapping[str, Any]) -> int:
    plans = read_fleet(given["fleet"])
    allow_connections(len(plans))
    feed = perform(simulations(plans, given))
    return _work(Worker(_connect(list(plans), given, lossless=False), feed), given, None)


def _connect(names: Sequence[str], given: Mapping[str, Any], lossless: bool) -> list[Sensor]:
    if "server" not in given:
        raise InputError("Give --server HOST:PORT, the server's gRPC address.")
    tls, spool = tls_for(given), given.get("spool")
    buffer = given.get("buffer", None if spool else BUFFER)
    return [
        Sensor(
            given["server"],
            name,
            token=token,
            tls=tls,
            spool=spool,
            buffer=buffer,
            lossless=lossless,
        )
        for name, token in zip(names, tokens_for(names, given.get("token_file")), strict=True)
    ]


def _work(worker: Worker, given: Mapping[str, Any], intake: Intake | None) -> int:
    try:
        worker.run(seconds(given["give_up"], "--give-up") if "give_up" in given else math.inf)
    except Refused as error:
        raise InputError(str(error)) from None
    except SensorError as error:
        log.error("%s", error)
        kept = isinstance(error, Undelivered) and worker.signalled and "spool" in given
        return 0 if kept else 1
    finally:
        _summarise(worker.counts, intake.skipped if intake else 0)
    return 0


def _summarise(counts: Counts, skipped: int) -> None:
    figures = (counts.acknowledged - counts.rejected, counts.rejected, counts.dropped, skipped)
    if any(figures):
        log.info("%d accepted, %d rejected, %d dropped, %d skipped.", *figures)


def _print(intake: Intake) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with suppress(KeyboardInterrupt):
            for values in intake:
                print("".join(f"{value:.15g}\n" for value in values.tolist()), end="", flush=True)
    except BrokenPipeError:  # `head` has seen enough; spare the flush at exit the same error
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    if intake.skipped:
        log.info("%d read, %d skipped.", intake.taken, intake.skipped)
