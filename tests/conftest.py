import subprocess

import pytest

from tests.support.stack import EPIGAS, running

pytest.register_assert_rewrite("tests.support.reference", "tests.support.scenarios")


def pytest_sessionstart(session):
    # Once for every process that the tests start, and outside any test's time limit.
    if not hasattr(session.config, "workerinput"):
        subprocess.run([*EPIGAS, "compile"], check=True)


@pytest.fixture(scope="session")
def stack(tmp_path_factory):
    with running(tmp_path_factory.mktemp("stack")) as shared:
        yield shared


@pytest.fixture
def http(stack):
    return stack.http
