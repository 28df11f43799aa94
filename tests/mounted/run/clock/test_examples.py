"""Every example in the docs passes unchanged under the simulated clock.

FUSETTY_ROUNDS=100 runs each that many times.
"""

import os

import pytest

from tests.mounted.test_docs import blocks

ROUNDS = int(os.environ.get("FUSETTY_ROUNDS", 1))
REPEAT = f"""
import pytest

@pytest.fixture(autouse=True, params=range({ROUNDS}))
def a_mount_as_new(fusetty_mount):
    before = set((fusetty_mount.path / "ctl").iterdir())
    yield
    for added in set((fusetty_mount.path / "ctl").iterdir()) - before:
        fusetty_mount.remove(fusetty_mount[added.name])
"""


@pytest.mark.heavy
@pytest.mark.timeout(600 * ROUNDS)
def test_python_examples(pytester):
    pytester.makeconftest(REPEAT)
    sources = {f"test_{each.id.replace('-', '_')}": each.values[0] for each in blocks("python")}
    pytester.makepyfile(**sources)
    result = pytester.runpytest_subprocess("--fusetty-clock=simulated", "--timeout=300")
    assert result.ret == 0 and set(result.parseoutcomes()) == {"passed"}
