"""A real server whose store stalls or vanishes: it says so, still answers, and stops when told."""

import shutil
import signal
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from tests.support.postgres import FOLDERS, PASSWORD, Postgres
from tests.support.server import Server, paper_problem, wait_for
from worker_service import Sensor

READS = ("estimate", "now", "sensors", "history", "incidents", "track", "actions", "mutes")


def health(server):
    return server.http.get("/healthz").status_code


@pytest.mark.trial
def test_with_commits_stalled(program, tmp_path):
    with (
        Postgres(program("initdb", *FOLDERS)) as postgres,
        Server(paper_problem(tmp_path), postgres.url) as server,
        Sensor(server.grpc, "p1", token=server.tokens["p1"], timeout=120) as sensor,
    ):
        with postgres.stalled(), ThreadPoolExecutor() as pool:
            sensor.send_many([1, 2])
            posted = pool.submit(server.post, "p2", [1])
            wait_for(
                lambda: postgres.execute(
                    "SELECT 1 FROM pg_stat_activity WHERE wait_event = 'SyncRep'"
                )
            )
            for route in READS:
                server.get(f"/v1/{route}")
            wait_for(lambda: health(server) == 503)
            with pytest.raises(httpx.HTTPStatusError, match="503"):
                posted.result()
            assert "has not answered" in server.log and PASSWORD not in server.log
            wait_for(lambda: "warning" in server.get("/v1/estimate"), timeout=3)
            for route in READS:
                server.get(f"/v1/{route}")
            assert sensor.counts.acknowledged == 0
        wait_for(lambda: health(server) == 200)
        sensor.flush()

        with postgres.stalled():
            sensor.send(6)
            wait_for(lambda: health(server) == 503)
            assert server.stop(signal.SIGTERM) == 0
        server.start()
        sensor.flush()
        assert server.counts()["p1"] == 3 and "Traceback" not in server.log


@pytest.mark.trial
def test_with_the_state_deleted(tmp_path):
    with Server(paper_problem(tmp_path), tmp_path / "state") as server:
        server.post("p1", [1])
        shutil.rmtree(tmp_path / "state")
        wait_for(lambda: health(server) == 503)
        with pytest.raises(httpx.HTTPStatusError, match="503"):
            server.post("p1", [2])
        assert f"{tmp_path}/state/state.db: state.db has been deleted" in server.log
        assert server.estimate(1)["measurements"] == 1
        assert server.stop() == 0
