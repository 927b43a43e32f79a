import signal

import pytest

from tests.support.scenarios import ensemble, scenario
from tests.support.stack import Stack, is_running, running


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_serve_stops_cleanly_and_keeps_its_jobs(tmp_path, number):
    stack = Stack(tmp_path, workers=1)
    try:
        job_id = stack.submit(ensemble(scenario(), runs=10))
        result, family = stack.result(job_id).content, stack.family()
    finally:
        assert stack.stop(number) == 0
    assert f"curl {stack.url}/v1/solve" in stack.output
    assert "Traceback" not in stack.output
    assert not any(map(is_running, family))
    if number == signal.SIGTERM:
        with running(tmp_path, workers=1) as again:
            assert again.result(job_id).content == result
