import subprocess

import pytest
from playwright.sync_api import sync_playwright

from tests.support.stack import EPIGAS, require_program, running

pytest.register_assert_rewrite("tests.support.reference", "tests.support.scenarios")


@pytest.fixture(scope="session", autouse=True)
def same_examples_in_any_order():
    """Keep Hypothesis from drawing on the constants of whichever source modules earlier tests happened to import.

    With those, a seeded test's examples would depend on how the files were shared among the processes.
    """
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("hypothesis.internal.conjecture.providers.is_local_module_file", lambda path: False)
        yield


def pytest_sessionstart(session):
    # Once for every process that the tests start, and outside any test's time limit.
    if not hasattr(session.config, "workerinput"):
        subprocess.run([*EPIGAS, "compile"], check=True)


def pytest_itemcollected(item):
    if "browser" in item.fixturenames:
        item.add_marker(pytest.mark.browser)


@pytest.fixture(scope="session")
def stack(tmp_path_factory):
    with running(tmp_path_factory.mktemp("stack")) as shared:
        yield shared


@pytest.fixture(scope="module")
def browser():
    program = require_program("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def http(stack):
    return stack.http
