"""Makes a `Sensor` for each sensor's settings."""

import sys
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from truemean.errors import InputError, listing
from truemean_cli.worker.inputs import Tokens, tls_for
from worker_service import Sensor, SensorError, Trunk
from worker_service.pacing import log
from worker_service.sensor import SPOOL_BUFFER
from worker_service.sources.kinds import Settings

if TYPE_CHECKING:
    from worker_service.spool import SpoolFile

BUFFER = 100_000  # keeps the process under 70 MB when full, whatever its source
_WHOLE_BUFFERS = 5  # a gateway with more sensors than this shares out as much among them


def connect(
    sensors: Sequence[Settings], lossless: Sequence[bool], gateway: bool = False
) -> list[Sensor]:
    """The sensors, connecting in the background. Those of a gateway may share a spool."""
    for settings in sensors:
        if "sensor" not in settings:
            raise InputError("Give --sensor NAME, or --dry-run to see the readings.")
        if "server" not in settings:
            what = f"{settings['sensor']} a server" if gateway else "--server HOST:PORT"
            raise InputError(f"Give {what}, the server's gRPC address.")
    in_file = cache(Tokens)
    tokens = {s["sensor"]: in_file(s.get("token_file")).of(s["sensor"]) for s in sensors}
    spools = dict(_shared_spools(sensors)) if gateway else {}
    share = min(_WHOLE_BUFFERS / len(sensors), 1) if gateway else 1
    trunks = dict(_shared_trunks(sensors, tokens))
    made: list[Sensor] = []
    try:
        for settings, waits in zip(sensors, lossless, strict=True):
            name, spool = settings["sensor"], settings.get("spool")
            sensor = Sensor(
                settings["server"],
                name,
                token=tokens[name],
                tls=tls_for(settings),
                spool=spools.get(name, spool),
                buffer=settings.get("buffer", round(share * (SPOOL_BUFFER if spool else BUFFER))),
                lossless=waits,
                trunk=trunks.get(name),
            )
            made.append(sensor)
    except InputError:
        for sensor in made:  # or each would wait for its backlog at exit
            with suppress(SensorError):
                sensor.close(0)
        raise
    return made


def allow_files(sensors: int, each: int) -> None:
    """Raise the limit on open files, which is often 1,024, to have so many for each sensor."""
    if sys.platform == "win32":  # its sockets have no such limit
        return
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    needed, wanted = sensors + 100, each * sensors + 100
    if 0 <= hard < needed:
        raise InputError(f"{sensors} sensors need {needed} open files, but the limit is {hard}.")
    if 0 <= soft < wanted:
        resource.setrlimit(
            resource.RLIMIT_NOFILE, (wanted if hard < 0 else min(wanted, hard), hard)
        )


def _shared_trunks(
    sensors: Sequence[Settings], tokens: Mapping[str, str | Callable[[], str]]
) -> Iterator[tuple[str, Trunk]]:
    users: defaultdict[Hashable, list[str]] = defaultdict(list)
    for settings in sensors:
        token = tokens[name := settings["sensor"]]
        way = str(settings["server"]), tls_for(settings), token() if callable(token) else token
        users[way].append(name)
    for names in users.values():
        if len(names) > 1:
            yield from dict.fromkeys(names, Trunk()).items()


def _shared_spools(sensors: Sequence[Settings]) -> Iterator[tuple[str, "SpoolFile"]]:
    users: defaultdict[Path, list[str]] = defaultdict(list)
    for settings in sensors:
        if "spool" in settings:
            users[settings["spool"].resolve()].append(settings["sensor"])
    for folder, names in users.items():
        from worker_service.spool import SpoolFile

        file = SpoolFile(folder, names)
        if file.stranded:
            message = "%s holds measurements of %s, which are not sent until the file names them."
            log.warning(message, folder, listing(file.stranded))
        yield from ((name, file) for name in names)
