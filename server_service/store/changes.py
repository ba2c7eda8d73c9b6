"""The two ways a sensor starts afresh: the operator resets it, or its row of the matrix changes.

Either way its runs keep their marks, so a resent batch is still known. What those runs took before
this moment, and have yet to deliver, belongs to the old sensor and will be refused.
"""

from server_service.store import actions, runs, series
from server_service.store.database import Database
from truemean.errors import InputError, did_you_mean


def reset(database: Database, sensor: str, now: float) -> None:
    """Forget a sensor's measurements, under every row that it has had."""
    with database.writing():
        known = [name for (name,) in database.execute("SELECT name FROM sensors")]
        if sensor not in known:
            raise InputError(f"No sensor is named {sensor!r}.{did_you_mean(sensor, known)}")
        series.erase(database, sensor)
        runs.refuse_before(database, [sensor], now)
        actions.record(database, now, "reset", "Its measurements were forgotten.", sensor)


def adopt(database: Database, served: series.Series, now: float) -> list[str]:
    """Make these the sensors' current series. Returns the sensors whose rows have changed."""
    with database.writing():
        database.lock("sensors")
        before: dict[str, bytes] = dict(database.execute("SELECT name, series FROM sensors"))
        news = {name: new for name, new in served.ids.items() if before.get(name) != new}
        changed = [name for name in news if name in before]
        series.lock_sensors(database, changed)
        runs.refuse_before(database, changed, now)
        served.start(list(news))
        database.put("sensors", list(news.items()))
    return changed
