"""Which tests get workers when nobody has asked for any."""

SOURCE = """
import pytest
from fusetty.testing.explore.copies import Copies

@pytest.fixture
def has_workers(request, monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: {0, 1})
    monkeypatch.setattr("sys.gettrace", lambda: None)
    copies = Copies(request.config, [request.node])
    return lambda is_thorough=True: bool(copies.pool_for(request.node, is_thorough))

@pytest.fixture(scope="module")
def database():
    pass

def test_thorough(has_workers, tmp_path):
    assert has_workers()

def test_not_thorough(has_workers):
    assert not has_workers(is_thorough=False)

def test_wider_scope(has_workers, database):
    assert not has_workers()

class TestSetUpOnce:
    def setup_class(cls):
        pass

    def test_it(self, has_workers):
        assert not has_workers()
"""


def test_only_a_thorough_search_with_nothing_lasting(pytester):
    pytester.makepyfile(SOURCE)
    pytester.runpytest_inprocess("-pno:asyncio", "-pno:hypothesispytest").assert_outcomes(passed=4)
