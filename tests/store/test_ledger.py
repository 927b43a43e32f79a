"""Orders of events that are too rare to wait for, played against a real server with no worker."""

import time

import psutil
import pytest

from epigas.settings import Settings
from epigas.store.connection import Scripts
from epigas.store.jobs import Jobs, NewJob
from epigas.store.retries import Retry
from epigas.store.tasks import Tasks
from epigas.version import engine
from tests.support.stack import Parts, eventually


class Ledger:
    def __init__(self, parts):
        self.parts, self.jobs, self.tasks = parts, Jobs(parts.redis, Settings()), Tasks(parts.redis, 1)
        self.id = self.jobs.submit("own", NewJob("fit", "{}", "", "x", 8, 1, 100), Retry("", "")).job_id

    def sweep(self):
        for number in range(8):
            self.tasks.sweep(str(number), ["short", "long"])

    def dispatch(self):
        return [name.decode() for _, name in Scripts(self.parts.redis)("dispatch", engine())]

    def claim(self, chunk):
        self.sweep()
        self.dispatch()
        return self.tasks.claim(self.id, chunk)

    def work(self, name):
        return self.parts.redis.hget(f"epigas:job:{self.id}:work", name)


@pytest.fixture
def ledger(tmp_path):
    with Parts(tmp_path) as parts:
        server = parts.start_redis()
        eventually(lambda: "Ready to accept" in server.output)
        yield Ledger(parts)


def test_a_renewal_that_comes_after_its_merge_does_not_take_the_next(ledger):
    for chunk in range(8):
        ledger.tasks.commit(ledger.claim(chunk), b"part")
    merge = ledger.claim(None)
    ledger.tasks.fold(ledger.id, range(4), b"total")
    assert not ledger.tasks.renew(merge, 0, 0, 0)
    assert ledger.dispatch() == [f"{ledger.id}:merge"]


@pytest.mark.slow
def test_a_holder_that_comes_back_is_not_counted_as_lost(ledger):
    task = ledger.claim(0)
    for _ in range(3):
        eventually(lambda: ledger.sweep() or ledger.work("attempts:0") == b"1")
        assert ledger.tasks.renew(task, 0, 0, 0)
    assert ledger.work("attempts:0") == b"0"


@pytest.mark.faults
def test_a_pause_of_redis_costs_no_lease(ledger):
    task, server = ledger.claim(0), psutil.Process(ledger.parts.services["redis"].process.pid)
    server.suspend()
    time.sleep(3)
    server.resume()
    ledger.sweep()
    assert ledger.work("holder:0") == task.holder.encode()


def test_workers_that_take_no_tasks_do_not_serve_their_queue(ledger):
    ledger.sweep()
    (task,) = ledger.dispatch()
    assert ledger.jobs.check() == (8, [])
    ledger.parts.redis.zincrby(f"epigas:tasks:{engine()}:sent", -60_000, task)  # as if it had waited a minute
    assert ledger.jobs.check() == (8, ["long"])
