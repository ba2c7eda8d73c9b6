"""The two ways a sensor starts afresh: the operator resets it, or its row of the matrix changes.

Either way its runs keep their marks, so a resent batch is still known. What those runs took before
this moment, and have yet to deliver, belongs to the old sensor and will be refused. After a change
of row, so is whatever else was taken before it, until the sensor is reset.
"""

import logging
from collections.abc import Sequence

from server_service.store import actions, runs, series, served
from server_service.store.database import Database
from server_service.store.outline import Changes, Outline
from truemean.errors import InputError, did_you_mean, listing

log = logging.getLogger(__name__)


def reset(database: Database, sensor: str, now: float) -> None:
    """Forget a sensor's measurements, under every row that it has had. Its incidents are kept."""
    with database.writing():
        known = [name for (name,) in database.execute("SELECT name FROM sensors")]
        if sensor not in known:
            raise InputError(f"No sensor is named {sensor!r}.{did_you_mean(sensor, known)}")
        series.erase(database, sensor)
        runs.refuse_before(database, [sensor], now)
        database.execute("UPDATE row_changes SET time = 0 WHERE sensor = ?", [sensor])
        actions.record(database, now, "reset", "Its measurements were forgotten.", sensor)


def adopt(
    database: Database, outline: Outline, now: float, *, reload: bool = False, replace: bool = False
) -> Changes:
    """Make this the state's problem.

    Args:
        reload: A running server's own file says so. That is announced even if nothing changes.
        replace: Do it even if the state seems to be another problem's.
    """
    with database.writing():
        database.lock("sensors")
        if not (reload or replace):
            served.require_same_problem(database, outline, in_use=not database.claimed)
        before = served.read(database)
        if before and not reload and before.outline == outline:
            if before.outline.source != outline.source:  # the file has moved
                served.write(database, outline, before, announce=False)
            return Changes()
        changed = _switch_series(database, outline, now)
        served.write(database, outline, before, announce=True)
        changes = outline.since(before.outline) if before else Changes(changed=changed)
        if reload or before or changed:
            cause = "" if reload else "A server started with an edited problem. "
            actions.record(database, now, "reload", f"{cause}{changes}")
    if changed:
        log.warning(
            "The matrix has changed for %s. Measurements made under another row are set aside, and"
            " return if the row does.",
            listing(changed),
        )
    return changes


def latest_rows(database: Database, sensors: Sequence[str]) -> dict[str, tuple[bytes, float]]:
    """Of these locked sensors, each whose row has ever changed: its series, and since when."""
    found = database.among("SELECT sensor, series, time FROM row_changes WHERE sensor {}", sensors)
    return {sensor: (current, since) for sensor, current, since in found}


def _switch_series(database: Database, outline: Outline, now: float) -> list[str]:
    before: dict[str, bytes] = dict(database.execute("SELECT name, series FROM sensors"))
    ids = {name: bytes.fromhex(text) for name, text in outline.series.items()}
    news = {name: new for name, new in ids.items() if before.get(name) != new}
    changed = [name for name in news if name in before]
    series.lock_sensors(database, changed)
    runs.refuse_before(database, changed, now)
    series.start(database, news)
    database.put("sensors", list(news.items()))
    database.put("row_changes", [(name, news[name], now) for name in changed])
    return changed
