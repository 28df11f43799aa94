"""Fixtures, and the report of a failed test. pytest finds them wherever fusetty is installed.

So this runs in projects that do not use us. It keeps to what pytest 6 has, and imports next to
nothing until a test makes a mount or a Port.
"""

from __future__ import annotations

import contextlib
import inspect
import os
from collections.abc import Generator, Iterator
from functools import partial
from typing import Any

import pytest

from fusetty.client.observers import observers
from fusetty.testing import recording
from fusetty.testing.explore.plugin import Exploring, add_option, explore
from fusetty.testing.fixtures import (
    add_cable,
    add_port,
    fusetty_mount,
    pty_pair,
    serial_pair,
    serial_port,
)
from fusetty.testing.marker import CLOCKS, OPTIONS, check_clock
from fusetty.testing.pytest_internals import fixture_name
from fusetty.testing.recording import recorded_port
from fusetty.testing.reporter import Reporter

# pytest finds the fixtures here.
__all__ = [
    "add_cable",
    "add_port",
    "explore",
    "fusetty_mount",
    "pty_pair",
    "recorded_port",
    "serial_pair",
    "serial_port",
]
_YIELDING = set(__all__) - {"fusetty_mount"}  # names that another plugin may have too


def pytest_addoption(parser: pytest.Parser) -> None:
    add_option(parser)
    recording.add_option(parser)
    about = "run the tests where adapters appear in /dev, /sys and udev"
    parser.getgroup("fusetty").addoption("--fusetty-dev", action="store_true", help=about)
    parser.addini("fusetty_dev", about, type="bool", default=False)
    about = "make every far end strict, unless it is given strict=False"
    parser.getgroup("fusetty").addoption("--fusetty-strict", action="store_true", help=about)
    parser.addini("fusetty_strict", about, type="bool", default=False)
    about = "real, or simulated: time jumps while all are asleep, and waits for a busy machine"
    parser.getgroup("fusetty").addoption("--fusetty-clock", choices=CLOCKS, help=about)
    parser.addini("fusetty_clock", about, default="real")


@pytest.hookimpl(hookwrapper=True, tryfirst=True)  # before output is captured
def pytest_load_initial_conftests(early_config: pytest.Config) -> Generator[None, Any, None]:
    if _may_want_launcher(early_config, early_config.known_args_namespace):
        from fusetty.testing import relaunch

        relaunch.before_conftests(early_config)
    yield


def pytest_cmdline_main(config: pytest.Config) -> int | None:
    if not _may_want_launcher(config, config.option):
        return None
    from fusetty.testing import relaunch

    return relaunch.in_a_child(config)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes(config: pytest.Config, specs: Any) -> None:
    if _may_want_launcher(config, config.option):
        from fusetty.testing import relaunch

        relaunch.launch_workers(config, specs)


def _may_want_launcher(config: pytest.Config, options: object) -> bool:
    asked_for = getattr(options, "fusetty_dev", False) or config.getini("fusetty_dev")
    clock = getattr(options, "fusetty_clock", None) or config.getini("fusetty_clock")
    return bool(asked_for or clock != "real" or "FUSETTY_DIR" in os.environ)


def _is_clock_simulated() -> bool:
    """Asking costs some imports, and only a traced process need ask."""
    with contextlib.suppress(OSError), open("/proc/self/status", "rb") as status:
        if b"TracerPid:\t0" not in status.read():
            from fusetty.host.clock import is_simulated

            return is_simulated()
    return False


def pytest_runtest_setup(item: pytest.Item) -> None:
    check_clock(item)


def pytest_configure(config: pytest.Config) -> None:
    options = ", ".join(f"{name}=" for name in OPTIONS)
    config.addinivalue_line(
        "markers", f"fusetty({options}): how serial_pair and serial_port are made"
    )
    if _is_clock_simulated():
        from fusetty.testing.clock import RealTimes

        config.pluginmanager.register(RealTimes(config))
    reporter = Reporter()
    config.pluginmanager.register(reporter)
    config.pluginmanager.register(Exploring(reporter))
    observers.append(reporter.note)
    config.add_cleanup(lambda: observers.remove(reporter.note))
    if config.getoption("fusetty_strict") or config.getini("fusetty_strict"):
        from fusetty.far_ends import strictness

        stack = contextlib.ExitStack()
        stack.enter_context(strictness.by_default(True))
        config.add_cleanup(stack.close)
    # Of two plugins' fixtures with one name, the later one's wins. We give way instead.
    for name in _YIELDING & set(_earlier_fixtures(config)) & globals().keys():
        config.add_cleanup(partial(globals().update, {name: globals().pop(name)}))


def _earlier_fixtures(config: pytest.Config) -> Iterator[str]:
    for _, plugin in config.pluginmanager.list_name_plugin():
        home = plugin if inspect.ismodule(plugin) else type(plugin)
        if vars(home) is globals():
            return
        if not (home.__name__ if home is plugin else home.__module__).startswith("_pytest."):
            for name, value in vars(home).items():
                if fixture := fixture_name(name, value):
                    yield fixture
