"""Prometheus metrics. No label names a person, a card or a raw path."""

from functools import cache

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, disable_created_metrics

_SECONDS = (0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60)


class Metrics:
    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = CollectorRegistry()
        ProcessCollector(namespace="gateway", registry=self.registry)
        self.http_duration = self._histogram(
            "http_request_duration_seconds", "Time to answer a request", _SECONDS, "route", "method", "status"
        )
        upstream_duration = self._histogram(
            "upstream_request_duration_seconds", "Time that a request to a target took", _SECONDS, "vendor"
        )
        self.upstream_duration_of = cache(upstream_duration.labels)
        self.batch_size = self._histogram(
            "batch_size", "People delivered together", (1, 2, 5, 10, 25, 50, 100, 250, 1000), "vendor"
        )
        self.upstream_unanswered = self._counter("upstream_unanswered", "Requests that got no reply", "target")
        self.deliveries = self._counter("deliveries", "Delivery attempts by their result", "target", "status")
        self.operations = self._counter("operations", "Operations by their result", "target", "status")
        self.unlocks = self._counter("unlocks", "Unlock attempts by their result", "target", "outcome")
        self.duress = self._counter("duress_events", "Times that someone signalled duress at a door", "target")
        self.drift = self._counter("drift_found", "Differences that reconciliation found", "target", "kind")
        self.webhook_attempts = self._counter("webhook_attempts", "Webhook calls by result", "webhook", "outcome")

        # Set from the store at each scrape, so all nodes report the same.
        self.store_up = Gauge("gateway_store_up", "Whether the store answers and takes writes", registry=self.registry)
        self.per_scrape: list[Gauge] = []
        self.target_up = self._gauge("target_up", "Whether the target answers")
        self.target_paused = self._gauge("target_paused", "Whether deliveries to the target are paused")
        self.applied = self._gauge("deliveries_applied", "People that the target has confirmed")
        self.pending = self._gauge("deliveries_pending", "People for whom the target is behind")
        self.failed = self._gauge("deliveries_failed", "People that the target has refused")
        self.oldest_revocation = self._gauge(
            "oldest_pending_revocation_timestamp_seconds", "When the oldest unconfirmed revocation came in, or 0"
        )
        self.reconciled_at = self._gauge("last_reconciliation_timestamp_seconds", "When reconciliation last ran, or 0")
        self.foreign_cards = self._gauge("foreign_cards", "Managed or revoked credentials found in others' records")
        self.repairs_held = self._gauge("repairs_held", "Repairs that wait for an operator to confirm them")
        self.revoked_live = self._gauge("revoked_credentials_live", "Revoked credentials that still work on the target")
        self.check_failing = self._gauge(
            "credential_check_failing", "Whether asking the target about credentials fails"
        )
        self.unreadable = self._gauge("unreadable_records", "Records that the last reconciliation could not read")
        self.reconciliation_failing = self._gauge("reconciliation_failing", "Whether the last one ended in an error")
        self.restored = self._gauge("target_awaits_confirmation", "Whether a restored store is holding back access")
        self.clock_skew = self._gauge("target_clock_skew_seconds", "How far the target's clock is ahead; 0 if unknown")
        self.listening = self._gauge("target_listening", "Whether events arrive; absent where they are off")
        self.lockdown = self._gauge("lockdown_active", "1 for each lockdown that has not been ended", "lockdown")
        self.lockdown_unconfirmed = self._gauge(
            "lockdown_doors_unconfirmed", "Doors that have yet to follow its start or its end", "lockdown"
        )
        self.webhook_backlog = self._gauge("webhook_backlog", "Events not yet accepted, up to 10,000", "webhook")

    def add_target(self, name: str) -> None:
        """Start its counters at zero: `increase()` does not see the step with which a series begins."""
        self.upstream_unanswered.labels(name)
        self.duress.labels(name)
        for status in ("applied", "pending", "failed"):
            self.deliveries.labels(name, status)
        for kind in ("missing", "edited", "stray", "foreign_card"):
            self.drift.labels(name, kind)

    def _histogram(self, name: str, help_text: str, buckets: tuple[float, ...], *labels: str) -> Histogram:
        return Histogram(f"gateway_{name}", help_text, labels, registry=self.registry, buckets=buckets)

    def _counter(self, name: str, help_text: str, *labels: str) -> Counter:
        return Counter(f"gateway_{name}_total", help_text, labels, registry=self.registry)

    def _gauge(self, name: str, help_text: str, label: str = "target") -> Gauge:
        self.per_scrape.append(Gauge(f"gateway_{name}", help_text, [label], registry=self.registry))
        return self.per_scrape[-1]
