"""Opens the sources of a worker's sensors, be they one or many, and shares those that can be."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, nullcontext
from pathlib import Path

from truemean.errors import InputError
from truemean_cli.worker.choice import choose_format, choose_kind
from truemean_cli.worker.config import blaming
from worker_service.intake import Intake, Taken, draw
from worker_service.pacing import log
from worker_service.sources import Source
from worker_service.sources.kinds import Reader, Settings
from worker_service.sources.polled import Schedule


class Gateway(ExitStack):
    """Leaving its block closes the sources.

    Args:
        config: The file that the settings came from, if they did.

    Attributes:
        intakes: One for each sensor, in order.
        feeds: One for each source.
    """

    def __init__(self, sensors: Sequence[Settings], config: Path | None) -> None:
        super().__init__()
        self._sensors, self._config = sensors, config
        self.feeds: list[Iterator[Taken]] = []
        intakes: dict[int, Intake] = {}
        for readers in self._by_place():
            first = next(iter(readers.values())).settings
            with self.blaming(first):
                source = choose_kind(first).open(list(readers.values()))
            self.enter_context(closing(source))
            own = {
                index: self._intake(source, reader.settings) for index, reader in readers.items()
            }
            self.feeds.append(draw(source, own, self._stopped))
            intakes |= own
        self.intakes = [intakes[index] for index in range(len(sensors))]

    def blaming(self, settings: Settings) -> AbstractContextManager[None]:
        """Says in any `InputError` which sensor of which file is at fault."""
        return blaming(self._config, settings["sensor"]) if self._config else nullcontext()

    def check_outcome(self) -> None:
        """Raise `InputError` for a sensor that stopped, or whose input ended with no reading."""
        for intake in self.intakes:
            if intake.failure:
                raise intake.failure
            if intake.ended and (intake.skipped or intake.passed) and not intake.taken:
                hint = f" --where matched nothing: {intake.passed}." if intake.passed else ""
                whose = f" for {intake.name}" if intake.name else ""
                raise InputError(f"No line of {intake.source.name} held a reading{whose}.{hint}")

    def _by_place(self) -> list[dict[int, Reader]]:
        places: defaultdict[Hashable, dict[int, Reader]] = defaultdict(dict)
        for index, settings in enumerate(self._sensors):
            with self.blaming(settings):
                kind = choose_kind(settings)
                reader = Reader(settings, choose_format(settings))
                Schedule.of(settings)  # now, or the first reader of its source would be blamed
                places[kind.name, kind.place(settings)][index] = reader
        return list(places.values())

    def _intake(self, source: Source, settings: Settings) -> Intake:
        scale, offset = settings.get("scale", 1.0), settings.get("offset", 0.0)
        with self.blaming(settings):
            if not (math.isfinite(scale) and math.isfinite(offset) and scale):
                raise InputError("--scale and --offset must be finite, and --scale not zero.")
        name = settings["sensor"] if self._config else None
        count, mix = settings.get("count"), "mix" in settings
        return Intake(source, scale, offset, count, mix, name, backdate="dry_run" not in settings)

    def _stopped(self, intake: Intake) -> None:
        if not all(each.ended for each in self.intakes):
            log.error(
                "%s has stopped, and the other sensors go on. %s", intake.name, intake.failure
            )
