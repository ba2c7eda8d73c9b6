"""The sequential estimators' state: opaque bytes by name, good only for the problem they fit."""

import zlib

from server_service.store.database import Database, digest, listed
from truemean.problem import Problem


class Checkpoints:
    """A checkpoint is found again only under the same problem and the same epoch."""

    def __init__(self, problem: Problem) -> None:
        self._problem = digest(
            [problem.sensors, problem.unknowns, problem.columns, problem.max_liars],
            listed(problem.design),
            [problem.bounds.tolist(), problem.half_life],
            [problem.mode, problem.sync_step, problem.steps, problem.horizon],
        ).hex()

    def save(self, database: Database, name: str, state: bytes, epoch: int) -> None:
        """Replace the checkpoint of this name, unless another server has the lead."""
        row = name, digest(self._problem, epoch), state, zlib.crc32(state)
        with database.writing():
            if database.claimed:
                database.put("checkpoints", [row])

    def load(self, database: Database, name: str, epoch: int) -> bytes | None:
        """The checkpoint of this name, if it is intact and still applies."""
        query = "SELECT state, checksum FROM checkpoints WHERE name = ? AND context = ?"
        with database.reading():
            found = database.execute(query, [name, digest(self._problem, epoch)])
        return next((state for state, checksum in found if zlib.crc32(state) == checksum), None)
