"""The routes that take measurements."""

import math
from collections.abc import Sequence
from typing import Annotated

from fastapi import APIRouter, Header, Path, Request
from pydantic import BaseModel, ConfigDict, Field

from server_service.gate import Gate
from server_service.http.auth import Token
from server_service.http.bodies import documented_body, parsed
from server_service.http.errors import documented
from server_service.ledger import MAX_KEY_LENGTH, Receipt
from server_service.limits import MAX_VALUES
from server_service.refusal import Cause

SensorName = Annotated[str, Path(description="The sensor's name in the problem.")]


class Measurements(BaseModel):
    """A batch of one sensor's measurements."""

    model_config = ConfigDict(strict=True, extra="forbid")

    values: list[float | None] = Field(
        max_length=MAX_VALUES,
        fail_fast=True,
        description="Oldest first. A null, like any value that is not valid, is rejected alone.",
        examples=[[1.5, 1.7]],
    )
    ages: list[float] = Field(
        default=[],
        max_length=MAX_VALUES,
        fail_fast=True,
        description="Seconds since each value was taken: one each, one for all, or none for now.",
        examples=[[0]],
    )


class Counts(BaseModel):
    """What became of a batch. It is on disk by the time this is sent."""

    accepted: int = Field(description="Values that were counted.")
    rejected: int = Field(description="Values not finite, too large, out of range, or too old.")
    duplicates: int = Field(0, description="Values that had been sent before. Absent if none.")
    skipped: int = Field(0, description="Telegraf metrics that were not used. Absent if none.")


def ingest_routes(gate: Gate) -> APIRouter:
    """Each needs the token of the sensor in its path, or of that sensor's host."""
    router = APIRouter(prefix="/v1/sensors", tags=["Ingest"], responses=documented(*Cause))

    @router.post(
        "/{name:path}/measurements",
        response_model_exclude_defaults=True,
        openapi_extra=documented_body(Measurements),
    )
    async def send_measurements(
        request: Request,
        name: SensorName,
        token: Token,
        idempotency_key: Annotated[
            str,
            Header(max_length=MAX_KEY_LENGTH, description="Makes it safe to resend the request."),
        ] = "",
    ) -> Counts:
        """Store a batch. Needs the token of the sensor or its host."""
        with gate.call(token) as holder:
            caller = holder.claim(name)
            async with parsed(request, caller, Measurements) as batch:
                values = [math.nan if value is None else value for value in batch.values]
            return counts_of([await caller.submit(values, ages=batch.ages, key=idempotency_key)])

    return router


def counts_of(receipts: Sequence[Receipt], skipped: int = 0) -> Counts:
    """The answer to a request that had these receipts."""
    return Counts(
        accepted=sum(receipt.accepted for receipt in receipts),
        rejected=sum(receipt.rejected for receipt in receipts),
        duplicates=sum(receipt.duplicates for receipt in receipts),
        skipped=skipped,
    )
