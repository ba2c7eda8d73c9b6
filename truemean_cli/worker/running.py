"""Runs a worker as the flags say, and gives its exit status."""

import math
from collections.abc import Sequence

from truemean.durations import seconds
from truemean.errors import InputError
from truemean_cli.worker.choice import check_flags
from truemean_cli.worker.config import read_config
from truemean_cli.worker.connecting import allow_files, connect
from truemean_cli.worker.dry_run import print_feeds
from truemean_cli.worker.gateway import Gateway
from truemean_cli.worker.simulated import read_fleet, simulations
from worker_service import Counts, Refused, SensorError, Undelivered
from worker_service.intake import Intake, rest_of
from worker_service.pacing import log
from worker_service.simulation import perform
from worker_service.sources.kinds import Settings
from worker_service.worker import Worker

_FILES_PER_SENSOR = 6  # its connection, and the pipes of a command that is starting


def run(given: Settings) -> int:
    """Work with the flags that were given, by their Python names."""
    if config := given.get("config"):
        sensors = read_config(config, {key: given[key] for key in given if key != "config"})
        allow_files(len(sensors), _FILES_PER_SENSOR)
    else:
        check_flags(given)
        if "fleet" in given:
            return _run_fleet(given)
        sensors = [given]
    with Gateway(sensors, config) as gateway:
        intakes = gateway.intakes
        if "dry_run" in sensors[0]:
            names = [each["sensor"] for each in sensors] if config else None
            print_feeds(gateway.feeds, names)
            print_feeds([rest_of(dict(enumerate(intakes)))], names)
            if skipped := sum(intake.skipped for intake in intakes):
                log.info("%d read, %d skipped.", sum(intake.taken for intake in intakes), skipped)
        else:
            clients = connect(sensors, [each.source.can_wait for each in intakes], bool(config))
            for intake, client in zip(intakes, clients, strict=True):
                intake.newest = client.newest
            if status := _work(Worker(clients, *gateway.feeds), sensors, intakes):
                return status
    gateway.check_outcome()
    return 0


def _run_fleet(given: Settings) -> int:
    plans = read_fleet(given["fleet"])
    allow_files(len(plans), 1)
    feed = perform(simulations(plans, given))
    sensors = [{**given, "sensor": name} for name in plans]
    return _work(Worker(connect(sensors, [False] * len(plans)), feed), sensors, [])


def _work(worker: Worker, sensors: Sequence[Settings], intakes: Sequence[Intake]) -> int:
    give_up = sensors[0].get("give_up")
    try:
        patience = math.inf if give_up is None else seconds(give_up, "--give-up")
        worker.run(patience, last=rest_of(dict(enumerate(intakes))))
    except Refused as error:
        raise InputError(str(error)) from None
    except SensorError as error:
        log.error("%s", error)
        if isinstance(error, Undelivered) and len(sensors) > 1:
            log.error("Of all the sensors, %d are unacknowledged.", worker.counts.pending)
        spooled = all("spool" in settings for settings in sensors)
        return 0 if isinstance(error, Undelivered) and worker.signalled and spooled else 1
    finally:
        _summarise(worker.counts, sum(intake.skipped for intake in intakes))
    return 0


def _summarise(counts: Counts, skipped: int) -> None:
    figures = (counts.acknowledged - counts.rejected, counts.rejected, counts.dropped, skipped)
    if any(figures):
        log.info("%d accepted, %d rejected, %d dropped, %d skipped.", *figures)
