"""Two replicas behind nginx, through reloads, rotations, kills, failovers and clock steps.

One sensor starts to lie as each mishap begins. At the end every count and sum must be exact on both
servers, every lie must be an incident, the webhook must have had the start and the end of every
incident, and no worker may have exited.
"""

import argparse
import os
import shutil
import signal
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from itertools import cycle
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks.soak_site import ALONE, GATHERED, LEVEL, SENSORS, Site
from server_service.clock import HOLD_SECONDS
from server_service.store.notices import LONGEST_HOLD_SECONDS
from tests.support.load import reports, wait_for_traffic
from tests.support.operating import metric, token_of
from tests.support.postgres import find_initdb
from tests.support.server import TRUEMEAN, Server, wait_for

LIE = 5.0
PATIENCE = 300  # seconds; the soak is about what is lost, and may share its machine


def reloads(site: Site) -> None:
    """Adds a sensor whose worker starts at once, tries a bad file, and retires the sensor."""
    name = f"guest-{time.monotonic_ns()}"
    problem = site.write_problem(name)
    site.ask("POST", "/reload")
    env = os.environ | {"TRUEMEAN_TOKEN": token_of(site.servers[0], name)}
    command = [*TRUEMEAN, "worker", "--server", site.nginx.grpc, "--sensor", name]
    guest = subprocess.run(
        command, input=f"{LEVEL}", env=env, capture_output=True, text=True, timeout=PATIENCE
    )
    assert guest.returncode == 0, guest.stderr
    wait_for(lambda: all(reports(s).get(name, {}).get("count") == 1 for s in site.servers))
    problem.write_text("matrix = ")
    assert site.api.post("/reload").status_code == 422
    site.write_problem()
    site.servers[1].process.send_signal(signal.SIGHUP)
    wait_for(lambda: all(name not in reports(server) for server in site.servers))


def rotations(site: Site) -> None:
    """Each kind of worker has one token replaced with an overlap, and one revoked at once."""
    for names in (ALONE, GATHERED):
        site.tokens[names[0]] = site.ask("POST", f"/sensors/{names[0]}/token", overlap=3)["token"]
        site.tokens[names[1]] = site.ask("POST", f"/sensors/{names[1]}/token")["token"]
    time.sleep(2)
    site.hand_out_tokens()
    time.sleep(2)


def kill_the_leader(site: Site) -> None:
    _restart(_leader(site))


def kill_the_follower(site: Site) -> None:
    leader = _leader(site)
    _restart(next(server for server in site.servers if server is not leader))


def kill_the_leader_while_the_webhook_is_down(site: Site) -> None:
    site.receiver.status, tries = 503, len(site.receiver.tries)
    with suppress(AssertionError):  # the liar's events may be held, if it has lied often
        wait_for(lambda: len(site.receiver.tries) > tries, timeout=10)
    kill_the_leader(site)
    site.receiver.status = 200


def failover(site: Site) -> None:
    """The primary crashes and the standby takes over. Commits stall until it has a standby too."""
    port = site.primary.port
    site.primary.crash()
    site.standby.promote()
    site.primary = site.standby
    time.sleep(7)
    site.standby = site.follow_primary(port)


def proxy_answers_404(site: Site) -> None:
    site.nginx.serve("location / { return 404; }")
    time.sleep(3)
    site.route()


def brief_clock_steps(site: Site) -> None:
    for name, error in [("first", 3600), ("second", -3600), ("workers", -86_400)]:
        site.set_clock(name, error)
    time.sleep(HOLD_SECONDS / 3)
    for name in ("first", "second", "workers"):
        site.set_clock(name, 0)


def lasting_clock_steps(site: Site) -> None:
    """Both servers go an hour ahead for long enough to believe it, and are then put right."""
    for error in (3600, 0):
        for name in ("first", "second"):
            site.set_clock(name, error)
        time.sleep(1.5 * HOLD_SECONDS)


MISHAPS: list[Callable[[Site], None]] = [
    reloads,
    rotations,
    kill_the_leader,
    failover,
    proxy_answers_404,
    kill_the_follower,
    brief_clock_steps,
    kill_the_leader_while_the_webhook_is_down,
    lasting_clock_steps,
]


def _leader(site: Site) -> Server:
    return wait_for(lambda: [s for s in site.servers if metric(s, "truemean_leader")])[0]


def _restart(server: Server) -> None:
    server.kill()
    server.start()


def incidents(site: Site) -> list[dict[str, Any]]:
    return site.ask("GET", f"/incidents?since=0&until={2**32}")["incidents"]


def endure(site: Site, mishap: Callable[[Site], None], liar: str) -> bool:
    """Returns whether the lie became an incident, which ended when the lie did."""

    def accused() -> bool:
        time.sleep(0.25)
        ongoing = (each for each in incidents(site) if each["until"] is None)
        return any((each["sensor"], each["kind"]) == (liar, "offset") for each in ongoing)

    site.lies[liar] = LIE
    mishap(site)
    for server in site.servers:
        wait_for_traffic(server)
    try:
        wait_for(accused, PATIENCE)
        site.lies.clear()
        wait_for(lambda: not accused(), PATIENCE)
    except AssertionError:
        site.lies.clear()
        return False
    return True


def undelivered(site: Site, stored: list[dict[str, Any]]) -> list[str]:
    """The starts and ends that the webhook has not had, or had out of order."""
    told: dict[tuple[object, ...], list[str]] = {}
    for event in {each["id"]: each for each in site.receiver.events}.values():
        if "incident" in event:
            told.setdefault(_key(event["incident"]), []).append(event["event"])
    missing = []
    for each in stored:
        heard = told.get(_key(each), [])
        last = "incident_start" if each["until"] is None else "incident_end"
        if heard[:1] != ["incident_start"] or last not in heard:
            missing.append(f"{each}: {heard}")
    return missing


def _key(incident: dict[str, Any]) -> tuple[object, ...]:
    return incident["sensor"], incident["kind"], incident["since"]


def soak(site: Site, rounds: int) -> list[str]:
    """Returns what went wrong."""
    faults, liars = [], cycle(SENSORS)
    wait_for_traffic(site.servers[0])
    for mishap in MISHAPS * rounds:
        began, title = time.monotonic(), mishap.__name__.replace("_", " ")
        if not endure(site, mishap, liar := next(liars)):
            faults.append(f"The lie of {liar} during '{title}' was no incident, or did not end.")
        print(f"{time.monotonic() - began:4.0f} s  {title}", flush=True)

    stored = incidents(site)
    with suppress(AssertionError):  # the events of a sensor that flaps are held for a while
        wait_for(lambda: not undelivered(site, stored) or not _waiting(site), LONGEST_HOLD_SECONDS)
    faults += [f"Not delivered: {each}" for each in undelivered(site, stored)]

    site.stop_writing()
    total = site.tally.counts.total()
    for server in site.servers:
        with suppress(AssertionError):
            server.estimate(total)
        if errors := site.tally.errors(server):
            faults.append(f"Not exact: {errors}")
        if "Traceback" in server.log:
            faults.append(f"A server logged a traceback:\n{server.log}")
    faults += [f"A worker exited:\n{w.log}" for w in site.workers if w.process.poll() is not None]

    events = site.receiver.events
    kinds = Counter(each["kind"] for each in stored)
    print(f"{total:,} measurements, {len(MISHAPS) * rounds} lies, incidents: {dict(kinds)}")
    print(
        f"{len(events)} events posted, {len(events) - len({e['id'] for e in events})} of them again"
    )
    return faults


def _waiting(site: Site) -> float:
    time.sleep(1)  # the gauge follows the queue four times a second
    return max(metric(server, "truemean_webhook_waiting") for server in site.servers)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.soak", description=__doc__)
    parser.add_argument("--rounds", type=int, default=3, help="Each has every mishap once.")
    rounds = parser.parse_args().rounds
    initdb = find_initdb() or sys.exit("Needs PostgreSQL.")
    nginx = shutil.which("nginx") or shutil.which("/usr/sbin/nginx") or sys.exit("Needs nginx.")
    with TemporaryDirectory() as folder, Site(Path(folder), initdb, nginx) as site:
        site.start()
        if faults := soak(site, rounds):
            sys.exit("\n".join(faults))  # from within, so that the servers' logs are shown
        print("Every count and sum is exact, every incident was delivered, and no worker exited.")


if __name__ == "__main__":
    main()
