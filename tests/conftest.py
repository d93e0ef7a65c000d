import pytest

from tests.samples import Spy, applicants, run_search


@pytest.fixture
def data():
    return applicants()


@pytest.fixture(scope="session")
def search():
    """One finished search, for tests that only read it."""
    return run_search(gamma=0.04, tolerance=0.01)


@pytest.fixture
def spy_log(monkeypatch):
    monkeypatch.setattr(Spy, "log", [])
    return Spy.log
