import logging

import pytest

from fusetty.errors import Error
from fusetty.host.log import StandardError, ignored, ignoring

log = logging.getLogger("fusetty.run.example")


@pytest.fixture
def start(monkeypatch):
    root = logging.getLogger("fusetty")
    level, started = root.level, []
    monkeypatch.setattr(root, "handlers", [])
    monkeypatch.setattr(root, "propagate", True)
    monkeypatch.setitem(globals(), "__name__", log.name)

    def start(setting):
        monkeypatch.setenv("FUSETTY_LOG", setting)
        started.append(StandardError())
        return started[-1]

    yield start
    root.setLevel(level)
    for handler in started:
        handler.close()


def careless():
    with ignoring(OSError):
        raise PermissionError(1, "not yours")
    try:
        raise KeyError(7)
    except KeyError as error:
        ignored(error)


def test_a_debug_log_says_what_was_ignored_and_where(start, capfd):
    start("debug")
    careless()
    first, second = capfd.readouterr().err.splitlines()
    assert first.endswith("test_log: careless ignores PermissionError: [Errno 1] not yours")
    assert second.endswith("test_log: careless ignores KeyError: 7")


def test_other_errors_are_not_ignored():
    with pytest.raises(ValueError), ignoring(OSError):
        raise ValueError


def test_by_default_a_warning_is_said_once_as_text_and_nothing_after_the_end(start, capfd):
    handler = start("")
    careless()
    for _ in range(2):
        log.warning("%s is odd", "\x1b[2J")
    handler.close()
    log.warning("too late")
    said = capfd.readouterr().err
    assert said.startswith("fusetty run: ") and said.endswith("[2J is odd\n")
    assert said.count("\n") == 1 and "\x1b" not in said


def test_an_unknown_level_is_refused(start):
    with pytest.raises(Error, match="FUSETTY_LOG is 'loud'"):
        start("loud")
