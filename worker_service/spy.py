"""Tells informed attacks what the server thinks, by reading its HTTP API as anyone may."""

import threading
import time
from collections.abc import Mapping
from typing import Any

import httpx
import numpy as np

from truemean import attacks
from truemean.arrays import Vector
from worker_service.channel import Tls
from worker_service.pacing import Complaint
from worker_service.simulation import Simulation
from worker_service.sources import cause
from worker_service.sources.http import client_for

_EVERY_SECONDS = 0.25
_RECORD = 200  # honest readings first: a mean of fewer would swing between two looks


class Spy:
    """Keeps the `intelligence` of some liars fresh. They are honest while it has none."""

    def __init__(
        self, url: str, token: str | None, tls: Tls | None, liars: Mapping[str, Simulation]
    ) -> None:
        self._client = client_for(url, token, timeout=5, tls=tls)
        self._url, self._liars = url.rstrip("/"), liars
        self._rows: dict[str, Vector] = {}
        self._direction = np.empty(0)

    def start(self) -> None:
        """Watch for as long as the process lives."""
        threading.Thread(target=self._watch, name="spy", daemon=True).start()

    def look(self) -> None:
        """Read the server once."""
        if not self._rows:
            self._study(self._get("problem"))
        estimate = np.array([each["value"] for each in self._get("estimate")["unknowns"]], float)
        for report in self._get("sensors")["sensors"]:
            if (name := report["name"]) in self._rows:
                liar = self._liars[name]
                liar.intelligence = self._brief(estimate, report, liar.intelligence)

    def _watch(self) -> None:
        complain = Complaint()
        while True:
            try:
                self.look()
            except (httpx.HTTPError, ValueError, LookupError, TypeError) as error:
                complain("The attack cannot read the server's API: %s.", cause(error))
                self._rows = {}  # the server may come back with another problem
                for liar in self._liars.values():
                    liar.intelligence = None
            time.sleep(_EVERY_SECONDS)

    def _get(self, route: str) -> Any:
        response = self._client.get(f"{self._url}/v1/{route}")
        if not response.is_success:
            raise ValueError(f"/v1/{route} answers HTTP {response.status_code}")
        return response.json()

    def _study(self, problem: Mapping[str, Any]) -> None:
        """Find the liars' rows and their common direction, one sparse row at a time."""
        design, width = problem["design"], len(problem["unknowns"])
        rows, columns, values = (np.array(design[key]) for key in ("rows", "columns", "values"))
        ends = np.bincount(rows, minlength=len(problem["sensors"])).cumsum()
        by_row = np.split(np.argsort(rows), ends[:-1])
        gram = np.zeros((width, width))
        for name, entries in zip(problem["sensors"], by_row, strict=True):
            used, weights = columns[entries], values[entries]
            gram[np.ix_(used, used)] += np.outer(weights, weights)
            if name in self._liars:
                self._rows[name] = np.bincount(used, weights, width).astype(float)
        self._direction = attacks.common_direction(gram)

    def _brief(
        self, estimate: Vector, report: Mapping[str, Any], before: attacks.Intelligence | None
    ) -> attacks.Intelligence | None:
        row = self._rows[report["name"]]
        predicted = float(row[row != 0] @ estimate[row != 0])
        if np.isnan(predicted) or report["count"] < _RECORD or report["allowed"] is None:
            return None
        # The lie itself widens what is allowed; following that would feed on itself without end.
        allowed = np.minimum(report["allowed"], before.allowed if before else np.inf)
        side = attacks.push(row, self._direction)
        return attacks.Intelligence(predicted, report["mean"], allowed, side)
