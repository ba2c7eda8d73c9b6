"""The routes that show what operators have done."""

import math

from fastapi import APIRouter
from pydantic import BaseModel, Field

from server_service.gate import Gate
from server_service.http.errors import documented
from server_service.http.reads.windows import Since, Until
from server_service.refusal import Cause
from server_service.store.actions import Kind


class Mute(BaseModel):
    """A sensor that is out of service. Times are in Unix seconds."""

    sensor: str
    reason: str
    since: float
    until: float


class Mutes(BaseModel):
    """The mutes in force, oldest first."""

    mutes: list[Mute]


class Action(BaseModel):
    """Something that an operator did."""

    time: float = Field(description="In Unix seconds.")
    kind: Kind
    sensor: str | None = Field(description="Null if it was not about one sensor.")
    detail: str


class Actions(BaseModel):
    """Oldest first. The latest 10,000 are kept."""

    actions: list[Action]


def action_routes(gate: Gate) -> APIRouter:
    """/v1/mutes and /v1/actions."""
    router = APIRouter(prefix="/v1", tags=["Read"])

    @router.get("/mutes")
    async def mutes() -> Mutes:
        """The sensors that are muted at present."""
        return Mutes(mutes=[Mute(**each._asdict()) for each in gate.ledger.mutes()])

    @router.get("/actions", responses=documented(Cause.MALFORMED, Cause.UNAVAILABLE))
    async def actions(since: Since = None, until: Until = None) -> Actions:
        """The resets, mutes, rotations, reloads, backups and restores of a period."""
        period = -math.inf if since is None else since, math.inf if until is None else until
        found = await gate.ledger.actions(*period)
        return Actions(actions=[Action(**each._asdict()) for each in found])

    return router
