"""The Prometheus metrics behind GET /metrics.

Requests and cache look-ups are counted here, and are this process's own. The counts of workers, tasks and jobs come
from a *census* that is taken in Redis for each scrape, and are those of the whole service.
"""

from collections.abc import Iterator
from functools import cache

from prometheus_client import CollectorRegistry, Counter, Histogram, Metric, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

from epigas.store.jobs import Census

# These run from a cached answer to the longest `?wait=`.
_LATENCY_BUCKET_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60)


class Metrics:
    """This process's counters. It is also a collector, which prometheus_client asks for the census's counts."""

    def __init__(self) -> None:
        registry = CollectorRegistry()
        self._registry = registry
        self._census: Census | None = None
        requests = Counter("epigas_requests", "Requests answered.", ["method", "route", "status"], registry=registry)
        latency = Histogram(
            "epigas_request_seconds",
            "Time to answer.",
            ["method", "route"],
            registry=registry,
            buckets=_LATENCY_BUCKET_SECONDS,
        )
        lookups = Counter("epigas_cache_lookups", "Look-ups in the cache.", ["result"], registry=registry)
        # `labels` checks its arguments and takes a lock, which caching saves on every request.
        self._request_counter = cache(requests.labels)
        self._latency_histogram = cache(latency.labels)
        self._lookup_counter = cache(lookups.labels)
        ProcessCollector(registry=registry)
        registry.register(self)

    def count_request(self, method: str, route: str, status: int, seconds: float) -> None:
        self._request_counter(method, route, status).inc()
        self._latency_histogram(method, route).observe(seconds)

    def count_lookup(self, hit: bool) -> str:
        """Count a look-up in the result cache, and return the value for the header X-Cache."""
        result = "hit" if hit else "miss"
        self._lookup_counter(result).inc()
        return result

    def render(self, census: Census | None) -> bytes:
        """Write all the metrics in Prometheus's text format. `census` is None if Redis did not answer."""
        self._census = census
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        """Yield the census's metrics. prometheus_client calls this during `render`."""
        census = self._census
        yield GaugeMetricFamily("epigas_redis_up", "Whether Redis answers.", 0.0 if census is None else 1.0)
        if census is None:
            return
        yield GaugeMetricFamily("epigas_workers", "Live worker processes of this engine version.", census.workers)
        yield GaugeMetricFamily("epigas_queue_depth", "Tasks that wait for a worker.", census.waiting_tasks)
        yield GaugeMetricFamily("epigas_tasks_running", "Tasks that a worker holds.", census.running_tasks)
        yield GaugeMetricFamily("epigas_cache_bytes", "The size of the cache.", census.cache_bytes)

        work = GaugeMetricFamily("epigas_work_seconds", "Work outstanding, in seconds of one core.", labels=["queue"])
        for queue, seconds in census.work_seconds.items():
            work.add_metric([queue], seconds)
        yield work

        # A *lease* is a worker's hold on a task, and expires if that worker dies. Every event but "lease:expired" is of
        # a job, and is named KIND:STATUS.
        event_counts = dict(census.event_counts)
        expired_leases = event_counts.pop("lease:expired", 0)
        yield CounterMetricFamily("epigas_leases_expired", "Tasks taken back from a worker.", expired_leases)

        jobs = CounterMetricFamily("epigas_jobs", "Jobs that were accepted, and that ended.", labels=["kind", "status"])
        for event, count in sorted(event_counts.items()):
            jobs.add_metric(event.split(":"), count)
        yield jobs
