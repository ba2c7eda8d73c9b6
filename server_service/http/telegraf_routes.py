"""The routes that take Telegraf's output: for one sensor, or for many by a tag.

Telegraf discards the body of an answer, so whatever is left out is also logged and counted here.
"""

import asyncio
import logging
import math
import time
from collections.abc import Callable, Sequence
from typing import Annotated

from fastapi import APIRouter, Query, Request
from pydantic import BaseModel, Field

from server_service import tokens
from server_service.gate import Caller, Gate
from server_service.http import telegraf
from server_service.http.auth import Token
from server_service.http.bodies import documented_body, parsed
from server_service.http.errors import documented
from server_service.http.ingest import Counts, SensorName, counts_of
from server_service.refusal import Cause, Refusal, excerpt

_LOG_SECONDS = 60  # between lines about one sensor or host
_LATE_SECONDS = 300

log = logging.getLogger(__name__)


class Choice(BaseModel):
    """What to take from the metrics."""

    field: str = Field("", description="The field to read. Default: the only numeric one.")
    mix: bool = Field(False, description="Let several series count as one sensor.")
    dated: bool = Field(True, description="If false, a batch's newest metric counts as taken now.")


class ChoiceByTag(Choice):
    """The same, and whose each metric is."""

    tag: str = Field("sensor", description="The tag whose value is a sensor's name.")


class _Reader:
    """Reads metrics for their sensors, and tells of what is wrong with them."""

    def __init__(self, count: Callable[[Cause], None]) -> None:
        self._count, self._heard = count, telegraf.Heard()
        self._logged: dict[tuple[str, Cause | None], float] = {}

    def read(
        self, sensor: Caller, metrics: Sequence[telegraf.Metric], choice: Choice
    ) -> telegraf.Submission:
        field = choice.field or telegraf.only_field(metrics)
        series = telegraf.series(metrics, field, mix=choice.mix, dated=choice.dated)
        if series.values and not choice.mix:
            first = next(metric for metric in metrics if field in metric.fields)
            self._heard.check(sensor.holder, first, time.monotonic())
        if mistake := telegraf.mistake(metrics, field):
            self.report(sensor, Refusal(Cause.MALFORMED, mistake))
        if (age := min(series.ages, default=0)) > _LATE_SECONDS:
            late = f"The newest metric is {age:.0f} s old: a backlog, or else a slow clock."
            self._log(sensor, None, late)
        return series

    def report(self, caller: Caller, refusal: Refusal) -> None:
        self._count(refusal.cause)
        self._log(caller, refusal.cause, str(refusal))

    def _log(self, caller: Caller, kind: Cause | None, message: str) -> None:
        now = time.monotonic()
        if now - self._logged.get((caller.holder, kind), -math.inf) > _LOG_SECONDS:
            self._logged[caller.holder, kind] = now
            log.warning("Telegraf, for %s: %s", tokens.title(caller.holder), message)

    def share(
        self, holder: Caller, metrics: Sequence[telegraf.Metric], choice: ChoiceByTag
    ) -> list[tuple[Caller, telegraf.Submission]]:
        """Each sensor's series. One that makes no sense is left out, and spoils no other."""
        shares, strays = [], list[str | None]()
        for name, own in telegraf.by_tag(metrics, choice.tag).items():
            if name is None or not holder.speaks_for(name):
                strays.append(name)
                continue
            sensor = holder.claim(name)
            try:
                shares.append((sensor, self.read(sensor, own, choice)))
            except Refusal as refusal:
                self.report(sensor, refusal)
        if strays:
            tag, name = excerpt(choice.tag), strays[0]
            why = f"has no tag {tag!r}" if name is None else f"is for {excerpt(name)!r}"
            message = f"A metric {why}, so it is for none of this token's sensors."
            self.report(holder, Refusal(Cause.UNKNOWN_SENSOR, message))
        return shares


def telegraf_routes(gate: Gate, count: Callable[[Cause], None]) -> APIRouter:
    """`count` is told the cause whenever an answer of 200 leaves something out."""
    router = APIRouter(prefix="/v1", tags=["Ingest"], responses=documented(*Cause))
    reader, body = _Reader(count), documented_body(telegraf.Output)

    @router.post(
        "/sensors/{name:path}/telegraf", response_model_exclude_defaults=True, openapi_extra=body
    )
    async def send_telegraf_metrics(
        request: Request, name: SensorName, token: Token, choice: Annotated[Choice, Query()]
    ) -> Counts:
        """Store what Telegraf's HTTP output posts as JSON. Needs a token for the sensor."""
        with gate.call(token) as holder:
            caller = holder.claim(name)
            async with parsed(request, caller, telegraf.Output, wide=True) as output:
                shares = [(caller, reader.read(caller, output.metrics, choice))]
            return await _store(shares, output)

    @router.post("/telegraf", response_model_exclude_defaults=True, openapi_extra=body)
    async def send_telegraf_metrics_by_tag(
        request: Request, token: Token, choice: Annotated[ChoiceByTag, Query()]
    ) -> Counts:
        """Store Telegraf's output for each sensor that a tag names. Needs their host's token."""
        with gate.call(token) as holder:
            async with parsed(request, holder, telegraf.Output, wide=True) as output:
                shares = reader.share(holder, output.metrics, choice)
            return await _store(shares, output)

    return router


async def _store(
    shares: Sequence[tuple[Caller, telegraf.Submission]], output: telegraf.Output
) -> Counts:
    """Should one sensor's part fail, Telegraf sends all again, and the rest are duplicates."""
    receipts = [
        sensor.submit(series.values, ages=series.ages, run=series.run) for sensor, series in shares
    ]
    skipped = len(output.metrics) - sum(len(series.values) for _, series in shares)
    output.metrics.clear()  # tens of megabytes, which need not wait for the commit
    return counts_of(await asyncio.gather(*receipts), skipped)
