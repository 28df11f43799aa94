"""pytest under the simulated clock: its own durations and time limits stay real."""

from __future__ import annotations

import contextlib
import os
import signal
import sys
import threading
from collections.abc import Callable, Generator
from types import SimpleNamespace
from typing import Any

import pytest
from _pytest import timing

from fusetty.host import clock
from fusetty.testing.marker import clock_of


class RealTimes:
    """A plugin for a process whose clock is simulated."""

    def __init__(self, config: pytest.Config) -> None:
        self._debugging = contextlib.ExitStack()
        self._cancel_limit: Callable[[], object] | None = None
        if config.option.fusetty_clock == "real":  # though a launcher above us simulates it
            config.add_cleanup((hold := contextlib.ExitStack()).close)
            hold.enter_context(clock.true_rate())
        patches = pytest.MonkeyPatch()
        config.add_cleanup(patches.undo)
        patches.setattr(timing, "time", clock.real_time)
        patches.setattr(timing, "perf_counter", clock.real_monotonic)
        if "pytest_timeout" in sys.modules:  # for --session-timeout
            real = SimpleNamespace(time=clock.real_time)
            patches.setattr(sys.modules["pytest_timeout"], "time", real, raising=False)

    @pytest.hookimpl(hookwrapper=True, tryfirst=True)
    def pytest_runtest_protocol(self, item: pytest.Item) -> Generator[None, Any, None]:
        """The marker covers the test's fixtures too. A debugger's hold ends with the test."""
        hold = clock.true_rate() if clock_of(item) == "real" else contextlib.nullcontext()
        with hold, self._debugging:
            yield

    def pytest_enter_pdb(self) -> None:
        """The timeouts of other threads must not all run out while somebody reads the prompt."""
        self._debugging.enter_context(clock.true_rate())

    @pytest.hookimpl(optionalhook=True, tryfirst=True)
    def pytest_timeout_set_timer(self, item: pytest.Item, settings: Any) -> bool:
        """pytest-timeout's own timer would end a test that has slept for a simulated hour."""
        plugin = sys.modules["pytest_timeout"]
        if settings.method == "signal" and threading.current_thread() is threading.main_thread():
            self._cancel_limit = _by_signal(
                settings.timeout, lambda: plugin.timeout_sigalrm(item, settings)
            )
        else:
            self._cancel_limit = _by_thread(
                settings.timeout, lambda: plugin.timeout_timer(item, settings)
            )
        return True

    @pytest.hookimpl(optionalhook=True, tryfirst=True)
    def pytest_timeout_cancel_timer(self) -> bool:
        """It may be called with no timer set."""
        cancel, self._cancel_limit = self._cancel_limit, None
        if cancel:
            cancel()
        return True


def _by_signal(seconds: float, time_out: Callable[[], object]) -> Callable[[], None]:
    def handler(*_: object) -> None:
        __tracebackhide__ = True
        time_out()

    def cancel() -> None:
        clock.set_real_alarm(0)
        signal.setitimer(signal.ITIMER_REAL, 0)  # the two are one on a real clock
        signal.signal(signal.SIGALRM, signal.SIG_DFL)

    signal.signal(signal.SIGALRM, handler)
    clock.set_real_alarm(seconds)
    return cancel


def _by_thread(seconds: float, time_out: Callable[[], object]) -> Callable[[], None]:
    def watch() -> None:
        if not clock.readable_within_real(cancelled, seconds):
            time_out()

    def cancel() -> None:
        os.eventfd_write(cancelled, 1)
        thread.join()
        os.close(cancelled)

    cancelled = os.eventfd(0, os.EFD_CLOEXEC)
    (thread := threading.Thread(target=watch, name="pytest_timeout")).start()
    return cancel
