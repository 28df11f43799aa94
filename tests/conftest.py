import os
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.host import crowding

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("FUSETTY_TEST_EXAMPLES", 150)),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# Each test in these starts a launcher or a pytest of its own, and together they take minutes.
_HEAVY = (
    *("differential/clock", "mounted/run", "mounted/test_docs.py"),
    *("mounted/testing/test_mishaps.py", "mounted/testing/test_plugin.py"),
)
_LIGHT_AMONG_THEM = ("mounted/run/test_run.py",)


def pytest_itemcollected(item):
    def is_in(places):
        return any(item.path.is_relative_to(Path(__file__).parent / each) for each in places)

    if is_in(_HEAVY) and not is_in(_LIGHT_AMONG_THEM):
        item.add_marker("heavy")


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_protocol(item):
    """A time limit is there to end a hang, so it grows with the load."""
    config, marker = item.config, item.get_closest_marker("timeout")
    given = config.getoption("timeout")
    seconds = float(config.getini("timeout")) if given is None else given
    seconds = marker.args[0] if marker else seconds
    item.add_marker(pytest.mark.timeout(seconds * crowding()), append=False)
    return (yield)


@pytest.fixture(scope="session", autouse=True)
def _nothing_is_inherited():
    """`nohup` and a shell's `&` start us with signals ignored, and our children would be too."""
    # Python itself ignores SIGPIPE and SIGXFSZ, and restores them for its children.
    for number in signal.valid_signals() - {signal.SIGPIPE, signal.SIGXFSZ}:
        if signal.getsignal(number) == signal.SIG_IGN:
            # A handler, unlike SIG_IGN, ends at exec. So nohup still protects this process.
            is_interrupt = number == signal.SIGINT
            signal.signal(number, signal.default_int_handler if is_interrupt else lambda *_: None)
    signal.pthread_sigmask(signal.SIG_SETMASK, [])
    os.umask(0o022)
