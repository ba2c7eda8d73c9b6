"""The GÉANT backbone, probed with real delay noise and one lying path."""

import json
import subprocess
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from tests.support.server import TRUEMEAN, Server
from tests.support.trials import delay_traces, resampled
from worker_service import Sensor

PROBES = 2000
BLOCK = 50  # consecutive probes, which keep their autocorrelation
LIE = 20.0  # ms
ROUND_TRIP_PER_KM = 0.01  # ms, in fibre


@dataclass(frozen=True)
class Backbone:
    """The problem file that `truemean tomography` wrote, its JSON report, and the noise."""

    problem: str
    report: dict
    traces: list

    @classmethod
    def make(cls, data, folder):
        edges = data / "topologies" / "geant.csv"
        command = [*TRUEMEAN, "tomography", str(edges), "--out", str(folder), "--json"]
        report = json.loads(subprocess.check_output(command))
        return cls(report["problem"], report, delay_traces(data))

    @property
    def delays(self):
        return np.array([link["weight"] * ROUND_TRIP_PER_KM for link in self.report["links"]])

    def probes(self, rng):
        """Each path's readings by name, and the liar's name. The matrix has no part in them."""
        ends = [frozenset((link["source"], link["target"])) for link in self.report["links"]]
        delays, readings = dict(zip(ends, self.delays, strict=True)), {}
        for path in self.report["paths"]:
            nodes = path["nodes"]
            mean = sum(delays[frozenset(nodes[k : k + 2])] for k in range(len(nodes) - 1))
            trace = self.traces[rng.integers(len(self.traces))]
            readings[path["name"]] = mean + resampled(trace, PROBES, BLOCK, rng)
        liar = list(readings)[rng.integers(len(readings))]
        readings[liar] += LIE
        return readings, liar

    def live_estimate(self, readings, state):
        """What a real server answers, once every path has sent its readings over gRPC."""
        with Server(self.problem, state) as server, ThreadPoolExecutor(8) as pool:

            def send(name, token):
                with Sensor(server.grpc, name, token=token) as sensor:
                    sensor.send_many(readings[name])

            list(pool.map(send, server.tokens, server.tokens.values()))
            return server.estimate(sum(map(len, readings.values())))

    def covered(self, estimate):
        """How many links' delays lie within their intervals, in an estimate's JSON."""
        pairs = zip(estimate["unknowns"], self.delays, strict=True)
        return sum(link["low"] <= delay <= link["high"] for link, delay in pairs)
