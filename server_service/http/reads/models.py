"""What the read routes answer, for OpenAPI. The tests hold the answers to these models."""

from dataclasses import dataclass

from pydantic import BaseModel, ConfigDict, Field

from truemean import certificate
from truemean.estimate import Status
from truemean.estimators import EstimatorName
from truemean.problem import Mode
from truemean.sensor_report import State


class _Model(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)


class Quantity(_Model):
    """A value with its interval. Null stands for what the data do not determine."""

    name: str
    value: float | None
    low: float | None
    """The intervals cover all the unknowns at once, at 95%."""
    high: float | None
    protected: bool | None
    """Whether it survives any max_liars lies. Null if the estimator gives no such guarantee."""


class Estimate(_Model):
    """The unknowns, and how far to trust them."""

    estimator: EstimatorName
    status: Status
    reason: str | None
    """Why the status is not ok."""
    measurements: int
    """How many the estimate includes."""
    suspects: list[str]
    """The sensors that the data convict."""
    unknowns: list[Quantity]
    expanded: list[Quantity] = Field(default_factory=list)
    """Only with a basis: B·theta."""
    iterate: list[float | None] = Field(default_factory=list)
    """Only from an iterative estimator: its last x. `value` is its tail average."""
    time: float
    """When the estimate was made, in Unix seconds."""
    warning: str | None = None
    """Only while the server cannot use its store."""


class Sensor(_Model):
    """How one sensor is doing."""

    name: str
    state: State
    reason: str | None
    """Why the state is not ok."""
    count: int
    """Measurements counted."""
    refused: int
    """Values refused."""
    mean: float | None
    residual: float | None
    """The mean, less what the robust estimate predicts."""
    allowed: float | None
    """The largest residual that noise and tolerance can explain."""
    age: float | None
    """Seconds since the latest measurement."""
    rate: float | None
    """Measurements a second, from the first to the latest."""


class Sensors(_Model):
    """The sensors as of one Unix time."""

    time: float
    sensors: list[Sensor]


class Matrix(_Model):
    """A matrix as its non-zero entries. Rows and columns count from 0."""

    shape: list[int]
    rows: list[int]
    columns: list[int]
    values: list[float]


@dataclass(frozen=True, kw_only=True)
class Certificate(certificate.Certificate):
    """What the matrix can withstand."""

    summary: str = Field(description="The verdict in one sentence.")


class Problem(_Model):
    """The problem being served."""

    max_liars: int
    half_life: float | None
    """In seconds."""
    mode: Mode
    sensors: list[str]
    unknowns: list[str]
    columns: list[str]
    """The matrix's columns. Without a basis, these are the unknowns."""
    links: dict[str, list[str]]
    """For a network, the two end nodes of each column."""
    bounds: list[list[float | None]]
    """For each unknown, [low, high]. Null is no limit."""
    valid: list[list[float | None]]
    """For each sensor, [low, high]. Null is no limit."""
    sigma: list[float | None]
    """For each sensor. Null if it is learned."""
    tolerance: list[float]
    running: list[EstimatorName]
    """The estimators in the history and the metrics."""
    truth: list[float] | None
    """In a testbed, the true mean of each unknown. No estimator sees it."""
    certificate: Certificate | None
    """As from `truemean check --json`. Null while the check is still running."""
    design: Matrix | None = None
    """The matrix in effect: a row per sensor and a column per unknown."""
    matrix: Matrix | None = None
    """Only with a basis: A, where the design is A·B."""
    basis: Matrix | None = None


class Series(_Model):
    """One estimator's figures, in the order of the history's `unknowns`."""

    value: list[float | None]
    low: list[float | None] = Field(default_factory=list)
    """Only for robust."""
    high: list[float | None] = Field(default_factory=list)


class Point(_Model):
    """The estimates at one Unix time. The status and the suspects are robust's."""

    time: float
    status: Status
    suspects: list[str]
    measurements: int
    estimates: dict[str, Series]
    """By estimator."""


class History(_Model):
    """The estimates over time, oldest first."""

    unknowns: list[str]
    points: list[Point]
