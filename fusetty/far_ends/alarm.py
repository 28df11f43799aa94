"""Raises another thread's exception in the main thread, whatever that one is waiting for."""

from types import FrameType

from fusetty.far_ends.worker import Worker
from fusetty.host import main_thread
from fusetty.host.monotonic import monotonic

__tracebackhide__ = True

_GRACE = 0.5  # seconds for an exception to end the block, before we insist
_MOST = 5  # times that one failure is raised

# A test runner survives an exception only in the user's code, which these functions call.
_RUNNERS = ("_pytest.", "pluggy.", "xdist.", "execnet.")
_CALLERS = ("pytest_pyfunc_call", "call_fixture_func", "_callSetUp", "_callTestMethod")
_ATOMIC = (Worker.__enter__.__code__, Worker.__exit__.__code__)


class FarEndFailed(SystemExit):
    """Gets past `except Exception` in a driver, and out of asyncio's tasks and callbacks."""


class Alarm:
    """Made by the thread that wants to hear it. Python can interrupt only the main one."""

    def __init__(self) -> None:
        self.is_audible = main_thread.prepare()
        self._failure: BaseException | None = None
        self._raised, self._quiet_until = 0, 0.0

    def sound(self, failure: BaseException) -> None:
        """Call it again and again: the main thread may be where it cannot be interrupted."""
        self._failure = failure
        if self.is_audible and self._is_due():
            main_thread.interrupt(self._raise)

    def silence(self) -> None:
        self._raised = _MOST
        main_thread.withdraw(self._raise)

    def _is_due(self) -> bool:
        return self._raised < _MOST and monotonic() >= self._quiet_until

    def _raise(self, frame: FrameType | None) -> None:
        if not (self._failure and self._is_due() and _may_raise_in(frame)):
            return
        self._raised, self._quiet_until = self._raised + 1, monotonic() + _GRACE
        if self._raised == 1:
            raise self._failure
        raise FarEndFailed(f"a far end raised {self._failure!r}") from self._failure


def _may_raise_in(frame: FrameType | None) -> bool:
    while frame and frame.f_code.co_name not in _CALLERS:
        if frame.f_code in _ATOMIC or frame.f_globals.get("__name__", "").startswith(_RUNNERS):
            return False
        frame = frame.f_back
    return True
