"""Prometheus metrics. Requests are this process's own; the rest comes from Redis, and is the whole service's."""

from collections.abc import Iterator
from functools import cache

from prometheus_client import CollectorRegistry, Counter, Histogram, Metric, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

from epigas.store.jobs import Census

_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60)


class Metrics:
    def __init__(self) -> None:
        self._registry = registry = CollectorRegistry()
        self._census: Census | None = None
        requests = Counter("epigas_requests", "Requests answered.", ["method", "route", "status"], registry=registry)
        seconds = Histogram(
            "epigas_request_seconds", "Time to answer.", ["method", "route"], registry=registry, buckets=_BUCKETS
        )
        lookups = Counter("epigas_cache_lookups", "Look-ups in the cache.", ["result"], registry=registry)
        self._requests, self._seconds, self._lookups = (
            cache(requests.labels),
            cache(seconds.labels),
            cache(lookups.labels),
        )
        ProcessCollector(registry=registry)
        registry.register(self)

    def count_request(self, method: str, route: str, status: int, seconds: float) -> None:
        self._requests(method, route, status).inc()
        self._seconds(method, route).observe(seconds)

    def count_lookup(self, hit: bool) -> str:
        """Returns the value of the header X-Cache."""
        result = "hit" if hit else "miss"
        self._lookups(result).inc()
        return result

    def render(self, census: Census | None) -> bytes:
        self._census = census
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        census = self._census
        yield GaugeMetricFamily("epigas_redis_up", "Whether Redis answers.", float(census is not None))
        if census is None:
            return
        yield GaugeMetricFamily("epigas_workers", "Live worker processes of this engine version.", census.workers)
        yield GaugeMetricFamily("epigas_queue_depth", "Tasks that wait for a worker.", census.ready)
        yield GaugeMetricFamily("epigas_tasks_running", "Tasks that a worker holds.", census.leased)
        yield GaugeMetricFamily("epigas_cache_bytes", "The size of the cache.", census.cache_bytes)
        work = GaugeMetricFamily("epigas_work_seconds", "Work outstanding, in seconds of one core.", labels=["queue"])
        for queue, seconds in census.seconds.items():
            work.add_metric([queue], seconds)
        yield work
        counts = dict(census.counts)
        yield CounterMetricFamily(
            "epigas_leases_expired", "Tasks taken back from a worker.", counts.pop("lease:expired", 0)
        )
        jobs = CounterMetricFamily("epigas_jobs", "Jobs that were accepted, and that ended.", labels=["kind", "status"])
        for name, count in sorted(counts.items()):
            jobs.add_metric(name.split(":"), count)
        yield jobs
