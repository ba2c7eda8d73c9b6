"""What the read routes answer, for OpenAPI. The tests hold the answers to these models."""

from dataclasses import dataclass

from pydantic import BaseModel, ConfigDict, Field

from truemean import certificate
from truemean.estimate import Status
from truemean.estimators import EstimatorName
from truemean.problem import Mode
from truemean.sensor_report import Flag, State
from truemean.tracking.incidents import Kind


class _Model(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)


class Quantity(_Model):
    """A value with its interval. Null stands for what the data do not determine."""

    name: str
    value: float | None
    low: float | None
    """The intervals cover all the unknowns at once, at 95%."""
    high: float | None
    error: float | None
    """The standard error, if the sensors set aside are all the liars."""
    protected: bool | None
    """Whether it survives any max_liars lies. Null if the estimator gives no such guarantee."""
    unit: str | None = None
    """Only if the problem gives it one."""


class _Verdict(_Model):
    estimator: EstimatorName
    status: Status
    reason: str | None
    """Why the status is not ok."""
    measurements: int
    """How many the estimate includes."""
    suspects: list[str]
    """The sensors that the data convict."""
    doubtful: list[str]
    """Those that the simplest explanation sets aside, though the data do not convict them."""
    suspect_hosts: list[str]
    moving: bool
    """Whether the quantity has plainly changed during the time that is averaged."""
    unknowns: list[Quantity]
    expanded: list[Quantity] = Field(default_factory=list)
    """Only with a basis: B·theta."""
    since: float | None = None
    """For a window or a period, when it begins, in Unix seconds."""
    until: float | None = None


class Window(_Verdict):
    """The mean of the unknowns over one window."""


class Estimate(_Verdict):
    """The unknowns, and how far to trust them."""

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
    """Why the state is not ok, or else what the flag means."""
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
    flag: Flag | None
    host: str | None
    last: float | None
    """The latest value that entered its mean."""
    unit: str | None


class Sensors(_Model):
    """The sensors as of one Unix time."""

    time: float
    sensors: list[Sensor]
    notes: list[str]
    """Where readings look like another kind than the problem says, the setting that would suit."""


class Incident(_Model):
    """One stretch of one sensor's misbehaviour. Times are in Unix seconds."""

    sensor: str
    kind: Kind
    since: float
    named: float
    """When it was noticed."""
    until: float | None
    """Null while it lasts."""
    size: float | None
    """The mean offset, a noisy sensor's standard deviation, or the furthest a stuck one was off."""


class Incidents(_Model):
    """Oldest first."""

    incidents: list[Incident]


class Track(Incidents):
    """An estimate for each window, and the incidents of that time."""

    window: float | None
    """In seconds. Null until the sensors have shown how often they report."""
    windows: list[Window]


class SensorWindow(_Model):
    """One sensor in one window."""

    since: float
    until: float
    status: Status
    """The window's. If it is inconsistent, the residual rests on a guess."""
    count: int
    mean: float | None
    residual: float | None
    """The mean, less what the window's estimate predicts."""
    allowed: float | None
    suspect: bool


class SensorTrack(Incidents):
    """One sensor by window, and its incidents of that time."""

    sensor: str
    window: float | None
    windows: list[SensorWindow]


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
    max_faults: int
    window: float | None
    """In seconds. Null if the server chooses it."""
    hosts: list[str | None]
    """For each sensor."""
    equals: dict[str, float]
    """The rows that are laws, with their values."""
    units: dict[str, str]
    """By name, for the unknowns and columns that have one."""
    sensor_units: list[str | None]
    """For each sensor. Null unless it adds, subtracts or averages columns of one unit."""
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
    learns_tolerance: list[bool]
    relative_tolerance: list[float]
    resolution: list[float | None]
    """For each sensor. Null if it is inferred."""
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
