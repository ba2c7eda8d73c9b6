"""Servers in each state that the dashboard must tell apart.

A scene's readings are all in the past, and its window is an hour, so it holds still while a test
looks at it.
"""

import asyncio

import numpy as np

from server_service.ledger import Ledger
from tests.support.server import Server
from truemean import Problem, paper
from truemean.files.problem_file import save

HOUR = 3600
HOURS_AGO = np.arange(24 * 4, -1, -1) / 4
ROOM = ["door", "desk", "shelf", "window"]
MARKUP = "<script>document.title = 'run'</script><img src=x>"


def served(folder, problem, readings, *flags):
    """A server whose state holds a row of readings for each sensor. NaN is no reading."""

    async def fill():
        async with Ledger.open(problem, str(folder / "state")) as ledger:
            await asyncio.gather(
                *(
                    ledger.submit(name, row[taken], ages=HOUR * HOURS_AGO[taken])
                    for name, row in zip(problem.sensors, readings, strict=True)
                    if (taken := ~np.isnan(row)).any()
                )
            )

    asyncio.run(fill())
    return Server(save(problem, folder), folder / "state", *flags)


def honest(problem, truth, swing=0.0):
    """Readings of a truth that swings through the day."""
    moving = np.add.outer(truth, swing * np.sin(HOURS_AGO * 2 * np.pi / 24))
    exact = problem.design @ moving
    return np.random.default_rng(0).normal(exact, problem.sigma[:, None])


def room(sensors=ROOM, **settings):
    ones = np.ones((len(sensors), 1))
    settings = {"sigma": 0.1, "tolerance": 0.2, "window": HOUR, "unit": "°C"} | settings
    return Problem(ones, sensors=sensors, columns=["temperature"], **settings)


def healthy(folder):
    return served(folder, room(), honest(room(), [21], 1.5))


def liar(folder):
    """The window lies now. The shelf was silent earlier."""
    readings = honest(room(), [21], 1.5)
    readings[3, HOURS_AGO < 5] += 4
    readings[2, (HOURS_AGO > 9) & (HOURS_AGO < 17)] = np.nan
    return served(folder, room(), readings)


def dead(folder):
    readings = honest(room(), [21])
    readings[:, HOURS_AGO < 9] = np.nan
    return served(folder, room(), readings)


def too_many_liars(folder):
    problem = paper.network(sigma=1, window=HOUR, unit="ms")
    readings = honest(problem, paper.MEAN)
    readings[5:] += 999 * (problem.design @ paper.MEAN)[5:, None]
    truth = folder / "truth.csv"
    rows = zip(problem.unknowns, paper.MEAN, strict=True)
    truth.write_text("unknown,value\n" + "".join(f"{name},{value}\n" for name, value in rows))
    return served(folder, problem, readings, "--truth", truth)


def unchecked(folder):
    """Only one sensor reads the cellar."""
    matrix, names = [[1, 0]] * 3 + [[0, 1]], ["door", "desk", "shelf", "stairs"]
    columns = ["room", "cellar"]
    problem = Problem(matrix, sensors=names, columns=columns, sigma=0.1, window=HOUR, unit="°C")
    return served(folder, problem, honest(problem, [21, 12]))


def never_heard(folder):
    problem = room([f"probe-{k}" for k in range(150)])
    readings = honest(problem, [21])
    readings[8:] = np.nan
    return served(folder, problem, readings)


def thousand(folder):
    """Ten sensors on each host, and six unknowns. One host lies, and another has gone quiet."""
    hosts = [f"gateway-{k // 10:02}" for k in range(1000)]
    problem = Problem(
        np.eye(6)[np.arange(1000) % 6],
        sensors=[f"{host}.cold_aisle_{k % 10}" for k, host in enumerate(hosts)],
        columns=[f"hall_{letter}" for letter in "abcdef"],
        **{"hosts": hosts, "sigma": 0.3, "window": HOUR, "unit": "°C"},
    )
    readings = honest(problem, [18, 19, 20, 21, 22, 23], 1)
    readings[730:740, HOURS_AGO < 6] += 5
    readings[410:414, HOURS_AGO < 9] = np.nan
    readings[998:] = np.nan
    return served(folder, problem, readings)


def markup(folder):
    """A chain of five links, where every name is markup. The one long path lies."""
    links = {f"{MARKUP}{k}": (f"{MARKUP}{k}", f"{MARKUP}{k + 1}") for k in range(5)}
    matrix = np.eye(5)[np.arange(30) % 5]
    matrix[-1] = [0, 1, 1, 1, 0]
    problem = Problem(
        matrix,
        sensors=[*(f"s{k}" for k in range(29)), f"{MARKUP}#&?/%"],
        **{"columns": list(links), "links": links, "hosts": [None] * 29 + [MARKUP]},
        **{"sigma": 0.1, "window": HOUR, "unit": "<img src=x>"},
    )
    readings = honest(problem, [10, 20, 30, 40, 50])
    readings[-1] += 100
    return served(folder, problem, readings)
