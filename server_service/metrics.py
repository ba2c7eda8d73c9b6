"""What Prometheus scrapes. docs/monitoring.md lists every series."""

import math
from collections import Counter as Tally
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import get_args

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    generate_latest,
)
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from server_service.committer import Written
from server_service.ledger import Ledger, Snapshot
from server_service.refusal import Cause
from server_service.solver import Answer, Solver
from truemean.estimate import Estimate, Status, Values
from truemean.sensor_report import SensorReport, State
from truemean.tracking.incidents import Incident, Kind

_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)


class Metrics:
    """What this process counts as it goes. The rest is read off the estimates at each scrape.

    Attributes:
        streams: How many gRPC streams are open.
        reload_refused: Whether the last reload was refused.
        webhook_waiting: How many events wait for the webhook.
    """

    def __init__(self, ledger: Callable[[], Ledger]) -> None:
        """`ledger` gives that of the problem being served."""
        self._registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self.streams = Gauge("truemean_streams", "Open gRPC streams.", registry=registry)
        self._refusals = Counter(
            "truemean_refused_calls",
            "Calls that this server turned away.",
            ["transport", "cause"],
            registry=registry,
        )
        for transport in ("grpc", "http"):
            for cause in Cause:
                self._refusals.labels(transport, cause)  # so that the first one is an increase
        self._solves = Histogram(
            "truemean_solve_seconds",
            "Time to work out one estimate.",
            ["estimator"],
            buckets=_BUCKETS,
            registry=registry,
        )
        ledger().committer.on_commit = Histogram(
            "truemean_commit_seconds",
            "Time to commit one group of batches.",
            buckets=_BUCKETS,
            registry=registry,
        ).observe
        self.reload_refused = Gauge(
            "truemean_reload_refused", "1 if the last reload was refused.", registry=registry
        )
        self.webhook_waiting = Gauge(
            "truemean_webhook_waiting", "Events that wait for the webhook.", registry=registry
        )
        self._posts = Counter(
            "truemean_webhook_posts", "Posts to the webhook.", ["outcome"], registry=registry
        )
        for outcome in ("taken", "failed"):
            self._posts.labels(outcome)
        registry.register(_Store(ledger))

    def refused(self, transport: str, cause: str) -> None:
        """Count a call that was turned away."""
        self._refusals.labels(transport, cause).inc()

    def posted(self, failed: bool) -> None:
        """Count a post to the webhook."""
        self._posts.labels("failed" if failed else "taken").inc()

    def solved(self, estimator: str, seconds: float) -> None:
        """Count a solve."""
        self._solves.labels(estimator).observe(seconds)

    def render(self, solver: Solver, robust: Answer, others: Sequence[Estimate]) -> bytes:
        """The series that come from the estimates. It is too slow for the event loop."""
        estimate, snapshot = robust.estimate, robust.snapshot
        families = [
            _gauge("max_liars", "How many sensors may lie.", [], [([], solver.problem.max_liars)]),
            *_estimates(estimate, others),
            *_now(solver.watch.now(), solver.watch.ongoing),
            *_sensors(solver.reports(robust)),
            *_refused_values(snapshot, solver.problem.sensors),
        ]
        return generate_latest(_Families(families))

    def render_own(self) -> bytes:
        """The series about this process."""
        return generate_latest(self._registry)


@dataclass(eq=False)
class _Store(Collector):
    """How this server and its state are getting on."""

    ledger: Callable[[], Ledger]

    def collect(self) -> Iterator[Metric]:
        ledger = self.ledger()
        for name, meaning, value in (
            ("store_up", "1 if the state can be written to.", ledger.failure is None),
            ("leader", "1 if this server steps the iterative estimators.", ledger.leads),
            ("problem_behind", "1 if another server has loaded another problem.", ledger.behind),
        ):
            yield _gauge(name, meaning, [], [([], value)])
        failed = CounterMetricFamily(
            "truemean_failed_writes", "Writes to the state that failed.", labels=["of"]
        )
        for what in get_args(Written):
            failed.add_metric([what], ledger.committer.failed_writes[what])
        yield failed


@dataclass
class _Families(Collector):
    families: list[Metric]

    def collect(self) -> list[Metric]:
        return self.families


def _estimates(robust: Estimate, others: Sequence[Estimate]) -> Iterator[Metric]:
    yield _status("status", "the robust estimate", robust)
    moving = "1 if the quantity has plainly changed during the time that the estimate averages."
    yield _gauge("moving", moving, [], [([], robust.moving)])
    yield _gauge(
        "estimate",
        "Each running estimator's value of each unknown.",
        ["estimator", "unknown"],
        (
            ([each.estimator, name], value)
            for each in (robust, *others)
            for name, value in zip(each.names, each.value.tolist(), strict=True)
        ),
    )
    yield from _fields("estimate", "unknown", robust, ("low", "high", "protected"))
    if robust.expanded:
        yield from _fields("expanded", "column", robust.expanded, _FIELDS)


def _now(latest: Estimate, ongoing: Sequence[Incident]) -> Iterator[Metric]:
    yield _status("now_status", "the latest window", latest)
    yield from _fields("now", "unknown", latest, ("value", "low", "high"))
    yield _gauge("now_end_seconds", "When the latest window ended.", [], [([], latest.until)])
    kinds = Tally(each.kind for each in ongoing)
    counts = (([kind], kinds[kind]) for kind in get_args(Kind))
    yield _gauge("incidents", "How many incidents of each kind are open.", ["kind"], counts)
    each_open = (([each.sensor, each.kind], 1) for each in ongoing)
    yield _gauge("sensor_incident", "1 for each open incident.", ["sensor", "kind"], each_open)


def _status(name: str, whose: str, estimate: Estimate) -> Metric:
    samples = (([status], status == estimate.status) for status in get_args(Status))
    return _gauge(name, f"1 for the status of {whose}, and 0 for the others.", ["status"], samples)


_FIELDS = {
    "value": "The robust estimate of each {}.",
    "low": "The low end of each {}'s 95% interval.",
    "high": "The high end of each {}'s 95% interval.",
    "protected": "1 if max_liars sensors cannot move the {}.",
}


def _fields(prefix: str, label: str, values: Values, fields: Iterable[str]) -> Iterator[Metric]:
    rows = values.rows()
    for field in fields:
        samples = (([row["name"]], row[field]) for row in rows)
        yield _gauge(f"{prefix}_{field}", _FIELDS[field].format(label), [label], samples)


def _sensors(reports: Sequence[SensorReport]) -> Iterator[Metric]:
    states = Tally(report.state for report in reports)
    yield _gauge(
        "sensors",
        "How many sensors are in each state.",
        ["state"],
        (([state], states[state]) for state in get_args(State)),
    )
    yield _gauge(
        "sensor_state",
        "1 for the state that each sensor is in.",
        ["sensor", "state"],
        (([report.name, report.state], 1) for report in reports),
    )
    flagged = (([report.name, report.flag], 1) for report in reports if report.flag)
    yield _gauge(
        "sensor_flag", "1 for a sensor's flag, if it has one.", ["sensor", "flag"], flagged
    )
    for field, name, meaning in (
        ("residual", "sensor_residual", "A sensor's mean less what the estimate predicts."),
        ("allowed", "sensor_allowed", "The largest residual that noise and tolerance explain."),
        ("age", "sensor_age_seconds", "Time since a sensor's latest measurement."),
    ):
        samples = (([report.name], getattr(report, field)) for report in reports)
        yield _gauge(name, meaning, ["sensor"], samples)
    counts = CounterMetricFamily(
        "truemean_sensor_measurements", "Measurements counted.", labels=["sensor"]
    )
    for report in reports:
        counts.add_metric([report.name], report.count)
    yield counts


def _refused_values(snapshot: Snapshot, sensors: Sequence[str]) -> Iterator[Metric]:
    totals = CounterMetricFamily("truemean_refused_values", "Values refused.", labels=["cause"])
    by_sensor = CounterMetricFamily(
        "truemean_sensor_refused_values",
        "Values refused, for the sensors that have had any.",
        labels=["sensor", "cause"],
    )
    for cause, counts in snapshot.refusals.items():
        totals.add_metric([cause], int(counts.sum()))
        for row in counts.nonzero()[0].tolist():
            by_sensor.add_metric([sensors[row], cause], int(counts[row]))
    yield from (totals, by_sensor)


def _gauge(
    name: str, meaning: str, labels: list[str], samples: Iterable[tuple[list[str], float | None]]
) -> Metric:
    """What is not determined is left out: a NaN would spoil every sum that it entered."""
    family = GaugeMetricFamily(f"truemean_{name}", meaning, labels=labels)
    for values, number in samples:
        if number is not None and math.isfinite(number):
            family.add_metric(values, number)
    return family
