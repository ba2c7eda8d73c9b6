"""The webhook's queue, with time as an argument."""

from dataclasses import replace

import pytest

from server_service import store
from server_service.store import events, incidents, notices
from truemean.tracking.incidents import Incident


@pytest.fixture
def database(state):
    with store.connect(state) as database:
        assert database.claim()
        yield database


def drain(database, now):
    posts = []
    while due := notices.due(database, now):
        posts.append(events.body(due))
        notices.mark_sent(database, due.serials)
    return posts


def test_an_incident_starts_once_and_ends_once_however_often_it_is_written(database):
    lie, brief = Incident("a", "offset", 1, 2, size=1), Incident("b", "silent", 3, 4, 5)
    for batch in [lie], [replace(lie, size=2)], [replace(lie, until=9), brief], [brief]:
        incidents.write(database, batch, 10, notify=True)
    incidents.write(database, [Incident("c", "stuck", 1, 2)], 10, notify=False)
    told = [
        (x["event"], x["incident"]["sensor"], x["incident"]["until"]) for x in drain(database, 10)
    ]
    assert told == [
        ("incident_start", "a", None),
        ("incident_start", "b", None),
        ("incident_end", "b", 5),
        ("incident_end", "a", 9),
    ]


def test_a_flapping_sensor_makes_few_posts_loses_nothing_and_delays_no_other(database):
    posts, times = [], range(1000, 8200, 30)
    for now in times:
        incidents.write(
            database, [Incident("a", "offset", now - 9, now - 5, now)], now, notify=True
        )
        if now == 4000:
            incidents.write(database, [Incident("b", "stuck", now, now)], now, notify=True)
            assert drain(database, now)[-1]["incident"]["sensor"] == "b"
        posts += drain(database, now)
    posts += drain(database, 8200 + notices.LONGEST_HOLD_SECONDS)
    # Six at once, then after 1, 2, 4 and 8 minutes, and then four an hour.
    assert [post["event"] for post in posts].count("flapping") == len(posts) - 6 <= 4 + 8
    told = [each["incident"]["until"] for post in posts for each in post.get("events", [post])]
    assert told == [until for now in times for until in (None, now)]
    assert notices.waiting(database) == 0

    incidents.write(database, [Incident("a", "offset", 20_000, 20_000)], 20_000, notify=True)
    assert [post["event"] for post in drain(database, 20_000)] == ["incident_start"]
    with database.reading():
        assert database.execute("SELECT count(*) FROM notices") == [(2,)]


def test_a_status_is_told_when_it_differs_from_the_last_however_long_ago(database):
    posts = []
    for day, status in enumerate(["waiting", "ok", "ok", "degraded", "degraded", "ok"]):
        notices.add_status(database, "s", {"status": status}, day * 86_400.0)
        posts += drain(database, day * 86_400.0)
    told = [(post["previous"], post["status"]) for post in posts]
    assert told == [("waiting", "ok"), ("ok", "degraded"), ("degraded", "ok")]


def test_the_queue_is_bounded_and_says_what_it_drops(database, monkeypatch, caplog):
    monkeypatch.setattr(notices, "MOST_KEPT", 3)
    with database.writing():
        notices.add(database, [("s", {"number": number}) for number in range(5)], 1.0)
    assert [post["number"] for post in drain(database, 1.0)] == [2, 3, 4]
    assert "the oldest 2 are lost" in caplog.text
