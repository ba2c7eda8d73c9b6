import math

from server_service import store
from server_service.store import actions
from server_service.store.actions import Action


def test_the_latest_actions_are_kept_in_order(state, monkeypatch):
    monkeypatch.setattr(actions, "MOST_KEPT", 3)
    with store.connect(state) as database:
        with database.writing():
            for time in range(5):
                actions.record(database, time, "mute", "it's; --", "a" if time % 2 else None)
            assert actions.after(database, 4) == [Action(4, "mute", None, "it's; --")]
        assert [each.time for each in actions.between(database, -math.inf, math.inf)] == [2, 3, 4]
        assert actions.between(database, 2.5, 3) == [Action(3, "mute", "a", "it's; --")]


def test_a_state_gains_the_extra_tables_that_it_lacks(state):
    with store.connect(state) as database, database.writing():
        for table in ("actions", "notices"):
            database.execute(f"DROP TABLE {table}")
    with store.connect(state) as database, database.reading():
        assert actions.latest(database) == 0
        assert database.execute("SELECT * FROM notices") == []
