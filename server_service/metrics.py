"""The series of /metrics that are about this process. docs/monitoring.md lists them."""

from collections.abc import Callable, Iterator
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
from server_service.ledger import Ledger
from server_service.refusal import Cause

_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)


class Metrics:
    """What this process counts as it goes, through every reload.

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

    def render(self) -> bytes:
        """These series, in Prometheus's text format."""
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
            yield GaugeMetricFamily(f"truemean_{name}", meaning, value)
        failed = CounterMetricFamily(
            "truemean_failed_writes", "Writes to the state that failed.", labels=["of"]
        )
        for what in get_args(Written):
            failed.add_metric([what], ledger.committer.failed_writes[what])
        yield failed
