"""One gateway for 200 sensors: what it loses or doubles through failures, and its peak memory."""

import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.worker_memory import peak_mb
from tests.support.broker import Broker
from tests.support.gateway import ordeal, write_config
from tests.support.server import Server, wait_for
from tests.support.site import Site
from tests.support.worker import WorkerProcess
from truemean import Problem
from truemean.files.problem_file import save

NAMES = [f"s{k}" for k in range(200)]
TARGET_MB = 100


def through_failures(folder: Path, server: Server, token: str) -> tuple[int, int, int, float]:
    def sums() -> dict[str, float]:
        rows = server.get("/v1/sensors")["sensors"]
        return {row["name"]: row["count"] * (row["mean"] or 0) for row in rows}

    peaks: list[float] = []
    broker = Broker(lambda name: shutil.which(name) or f"/usr/sbin/{name}", folder)
    broker.start()
    try:
        setting = folder, broker, server, server.grpc, token, NAMES, sums
        return *ordeal(*setting, lambda worker: peaks.append(peak_mb(worker))), max(peaks)
    finally:
        broker.stop()


def polling(folder: Path, server: Server, token: str, sensors: dict[str, dict[str, str]]) -> float:
    def fewest_new() -> int:
        counts = server.counts()
        return min(counts[name] - before[name] for name in NAMES)

    config, before = write_config(folder, sensors, server=server.grpc), server.counts()
    with WorkerProcess("--config", config, env={"TRUEMEAN_TOKEN": token}) as worker:
        wait_for(lambda: fewest_new() >= 10, timeout=600)
        return peak_mb(worker)


def main() -> None:
    others = ["x", "y"]  # so that one lying host can be outvoted
    problem = Problem([[1]] * 202, sensors=NAMES + others, hosts=["gateway"] * 200 + others)
    with TemporaryDirectory() as name, Site() as site:
        folder = Path(name)
        for sensor in NAMES:
            (folder / sensor).write_text("21.5\n")
        with Server(save(problem, folder), folder / "state") as server:
            token = server.run_tokens("--host", "gateway").strip()
            taken, lost, doubled, peak = through_failures(folder, server, token)
            files = {sensor: {"read": sensor} for sensor in NAMES}
            urls = {s: {"poll": f"{site.url}{s}", "field": "$.data[0].temp"} for s in NAMES}
            peaks = {
                "200 topics, with a spool": peak,
                "200 files": polling(folder, server, token, files),
                "200 URLs": polling(folder, server, token, urls),
            }
    print("Through a broker's restart, a server's outage and kill -9:")
    print(f"  {taken:,} messages taken, {lost} lost, {doubled} doubled")
    for case, peak in peaks.items():
        print(f"{case:28}{peak:5.1f} MB (target: under {TARGET_MB})")
    sys.exit(bool(lost or doubled))


if __name__ == "__main__":
    main()
