"""The routes that follow the quantity window by window, and list the incidents."""

import asyncio
import json
import math
from collections.abc import Sequence
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response
from fastapi.responses import StreamingResponse

from server_service.http.errors import documented
from server_service.http.present import PresentSolver
from server_service.http.reads import documents, models
from server_service.refusal import Cause, Refusal, excerpt
from server_service.solver.latest import stamp
from server_service.solver.periods import MOST_INCIDENTS
from truemean.errors import InputError, did_you_mean
from truemean.problem import Problem, window_length

_JSON = "application/json"
_FURTHEST = 1e11  # Unix seconds; a larger figure is in milliseconds

Since = Annotated[float | None, Query(description="In Unix seconds.", ge=-_FURTHEST, le=_FURTHEST)]
Until = Since
Window = Annotated[str | None, Query(description="Such as 20s or 1h.", max_length=40)]
Unknowns = Annotated[list[str] | None, Query(description="Only these unknowns. May be repeated.")]


def window_routes() -> APIRouter:
    """/v1/now, /v1/track, /v1/incidents and /v1/sensors/{name}/track."""
    router = APIRouter()

    @router.get("/v1/now", response_model=models.Estimate)
    async def now(solver: PresentSolver) -> Response:
        """The mean of the unknowns over the latest complete window."""

        def body() -> str:
            latest = solver.watch.now().to_json() | stamp(solver.ledger, solver.ledger.clock.now())
            return json.dumps({"since": None, "until": None} | latest, allow_nan=False)

        await solver.watch.started()
        return Response(await asyncio.to_thread(body), media_type=_JSON)

    @router.get(
        "/v1/track", response_model=models.Track, responses={200: {"content": {"text/csv": {}}}}
    )
    async def track(
        solver: PresentSolver,
        since: Since = None,
        until: Until = None,
        window: Window = None,
        unknown: Unknowns = None,
        format: Literal["json", "csv"] = "json",
    ) -> Response:
        """An estimate for each window. Without `since`, the latest 360 windows at most."""
        chosen = chosen_columns(unknown, solver.problem.unknowns)
        found = await solver.periods.track(since, until, _length(window), None)
        if unknown:
            found = await asyncio.to_thread(documents.narrowed, found, chosen)
        if format == "csv":
            return StreamingResponse(found.track.to_csv(), media_type="text/csv")
        return StreamingResponse(documents.track(found), media_type=_JSON)

    @router.get(
        "/v1/sensors/{name:path}/track",
        response_model=models.SensorTrack,
        responses=documented(Cause.UNKNOWN_SENSOR),
    )
    async def sensor_track(
        solver: PresentSolver,
        name: str,
        since: Since = None,
        until: Until = None,
        window: Window = None,
    ) -> Response:
        """One sensor's mean and residual in each window."""
        row = sensor_row(solver.problem, name)
        found = await solver.periods.track(since, until, _length(window), name)
        return StreamingResponse(documents.sensor_track(found, name, row), media_type=_JSON)

    @router.get(
        "/v1/incidents", response_model=models.Incidents, responses=documented(Cause.UNKNOWN_SENSOR)
    )
    async def incidents(
        solver: PresentSolver,
        since: Since = None,
        until: Until = None,
        sensor: Annotated[str | None, Query(description="Only this sensor's.")] = None,
    ) -> Response:
        """Those that overlap the period: the open ones and the latest, 10,000 at most."""
        if sensor is not None:
            sensor_row(solver.problem, sensor)
        period = -math.inf if since is None else since, math.inf if until is None else until
        found = await solver.ledger.incidents(*period, sensor, MOST_INCIDENTS)
        return StreamingResponse(documents.incidents(found), media_type=_JSON)

    return router


def sensor_row(problem: Problem, name: str) -> int:
    """The row of a sensor that a request names."""
    if name not in problem.sensors:
        hint = did_you_mean(excerpt(name), problem.sensors)
        raise Refusal(Cause.UNKNOWN_SENSOR, f"No sensor is named {excerpt(name)!r}.{hint}")
    return problem.row(name)


def chosen_columns(names: list[str] | None, unknowns: Sequence[str]) -> dict[str, int]:
    """The position of each of these unknowns, or of all."""
    columns = {name: column for column, name in enumerate(unknowns)}
    for name in (excerpt(name) for name in names or () if name not in columns):
        hint = did_you_mean(name, columns)
        raise Refusal(Cause.MALFORMED, f"No unknown is named {name!r}.{hint}")
    return {name: columns[name] for name in names} if names else columns


def _length(window: str | None) -> float | None:
    try:
        length = None if window is None else window_length(window)
    except InputError as error:
        raise Refusal(Cause.MALFORMED, str(error)) from None
    if length and length > _FURTHEST:
        raise Refusal(Cause.MALFORMED, f"window must be at most {_FURTHEST:g} s.")
    return length
