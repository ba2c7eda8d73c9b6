"""The routes that show the estimates. None of them computes anything on the event loop."""

import asyncio
from collections.abc import Callable
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response
from fastapi.responses import PlainTextResponse, StreamingResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4
from pydantic import FiniteFloat

from server_service import scrape
from server_service.http.errors import documented
from server_service.http.present import PresentEdition, PresentSolver
from server_service.http.reads import documents, models
from server_service.http.reads.windows import Since, Unknowns, Until, chosen_columns, window_routes
from server_service.metrics import Metrics
from server_service.refusal import Cause
from server_service.solver import Answer
from truemean.estimators import EstimatorName

_JSON = "application/json"


def read_routes(metrics: Metrics) -> APIRouter:
    """/v1/estimate, /v1/sensors, /v1/problem, /v1/history, /metrics and the windows' routes."""
    router = APIRouter(tags=["Read"], responses=documented(Cause.MALFORMED, Cause.UNAVAILABLE))
    sensors_body, metrics_body = _Rendering(), _Rendering()

    @router.get("/v1/estimate", response_model=models.Estimate)
    async def estimate(
        solver: PresentSolver,
        estimator: EstimatorName = "robust",
        since: Since = None,
        until: Until = None,
    ) -> Response:
        """The long-run mean of the unknowns, or their mean over a period, and how far to trust it.

        The answer includes every measurement acknowledged more than a second ago.
        """
        if since is None and until is None:
            return Response((await solver.answer(estimator)).body, media_type=_JSON)
        return Response(await solver.periods.estimate(estimator, since, until), media_type=_JSON)

    @router.get("/v1/sensors", response_model=models.Sensors)
    async def sensors(solver: PresentSolver) -> Response:
        """How each sensor is doing, in the matrix's order."""
        await solver.watch.started()
        robust = await solver.answer()
        body = await sensors_body.of(robust, lambda: documents.sensors(solver, robust))
        return Response(body, media_type=_JSON)

    @router.get("/v1/problem", response_model=models.Problem)
    async def problem(
        edition: PresentEdition,
        matrices: Annotated[bool, Query(description="False leaves the matrices out.")] = True,
    ) -> Response:
        """What is being estimated, and what the matrix can withstand."""
        body = documents.problem(edition.solver, edition.truth, matrices)
        return StreamingResponse(body, media_type=_JSON)

    @router.get(
        "/v1/history", response_model=models.History, responses={200: {"content": {"text/csv": {}}}}
    )
    async def history(
        solver: PresentSolver,
        since: Annotated[FiniteFloat, Query(description="Only points after this Unix time.")] = 0,
        unknown: Unknowns = None,
        format: Literal["json", "csv"] = "json",
    ) -> Response:
        """The running estimators over time: a point a second, thinning out with age."""
        chosen = chosen_columns(unknown, solver.problem.unknowns)
        points = [point for point in await solver.history.points() if point.time > since]
        if format == "csv":
            return StreamingResponse(documents.history_csv(points, chosen), media_type="text/csv")
        return StreamingResponse(documents.history(points, chosen), media_type=_JSON)

    @router.get("/metrics", response_class=PlainTextResponse, name="metrics")
    async def all_metrics(solver: PresentSolver) -> Response:
        """The estimates, the sensors and the server's own figures, for Prometheus."""
        await solver.watch.started()
        others, robust = await solver.comparisons(), await solver.answer()
        body = await metrics_body.of(robust, lambda: scrape.render(solver, robust, others))
        return Response(body + metrics.render(), media_type=CONTENT_TYPE_PLAIN_0_0_4)

    router.include_router(window_routes())
    return router


class _Rendering:
    """A body that is rendered once for each answer, in a thread, however many ask for it."""

    def __init__(self) -> None:
        self._answer: Answer | None = None
        self._body = b""
        self._lock = asyncio.Lock()

    async def of(self, answer: Answer, render: Callable[[], bytes]) -> bytes:
        async with self._lock:
            if answer is not self._answer:
                self._body, self._answer = await asyncio.to_thread(render), answer
            return self._body
