"""A history of bounded size: dense for the recent past, and ever thinner further back.

Points are numbered from 1, and a point's level is how often 2 divides its number. Each level keeps
its latest 64 points. So the last 128 points are all there, every second one of the 128 before
them, every fourth of the 256 before those, and so on.
"""

from server_service.store.database import Database, digest, listed
from truemean.problem import Problem

_PER_LEVEL = 64
_TOP_LEVEL = 20  # so 21 levels, and 1,344 points at most


class History:
    """The points about one list of unknowns. Other unknowns, or another basis, have their own."""

    def __init__(self, problem: Problem) -> None:
        basis = None if problem.basis is None else [problem.columns, listed(problem.basis)]
        self._subject = digest(problem.unknowns, basis)

    def append(self, database: Database, time: float, point: bytes) -> None:
        """Add a point, and drop the one that it displaces, unless another server has the lead."""
        with database.writing():
            if not database.claimed:
                return
            query = "SELECT coalesce(max(serial), 0) + 1 FROM history WHERE subject = ?"
            [(serial,)] = database.execute(query, [self._subject])
            database.put("history", [(self._id(serial), self._subject, serial, float(time), point)])
            database.execute("DELETE FROM history WHERE id = ?", [self._id(displaced(serial))])

    def read(self, database: Database, since: float) -> list[tuple[float, bytes]]:
        """Every (time, point) that is kept from after this time, oldest first."""
        query = "SELECT time, point FROM history WHERE subject = ? AND time > ? ORDER BY serial"
        with database.reading():
            return database.execute(query, [self._subject, since])

    def _id(self, serial: int) -> bytes:
        return self._subject + serial.to_bytes(8, signed=True)


def displaced(serial: int) -> int:
    """The number of the point that leaves when this one comes; not positive if none does."""
    spacing = min(2 * (serial & -serial), 2**_TOP_LEVEL)
    return serial - _PER_LEVEL * spacing
