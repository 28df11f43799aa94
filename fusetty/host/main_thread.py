"""Runs a function in the main thread, whatever that one is waiting for, so that it can raise there.

Python runs signal handlers only in the main thread, and so can interrupt no other.
"""

import signal
import threading
from collections.abc import Callable
from types import FrameType

__tracebackhide__ = True

Visitor = Callable[[FrameType | None], object]

# SIGURG is ignored by default, so a late one is harmless. The other is for a program that uses it.
_SIGNALS = (signal.SIGURG, signal.SIGRTMAX - 1)
_waiting: dict[Visitor, None] = {}
_is_forbidden = threading.Event()


def prepare() -> bool:
    """Call it first, in the thread that is to be interrupted. False if that one cannot be."""
    if _is_forbidden.is_set() or threading.current_thread() is not threading.main_thread():
        return False
    if _signal_with(_on_signal) is None and (free := _signal_with(signal.SIG_DFL)):
        signal.signal(free, _on_signal)
    return _signal_with(_on_signal) is not None


def forbid() -> None:
    """From now on, prepare() says that the main thread cannot be interrupted."""
    _is_forbidden.set()


def interrupt(visitor: Visitor) -> None:
    """Have it called once, with the frame that was running. Any thread may ask."""
    if number := _signal_with(_on_signal):
        _waiting[visitor] = None
        signal.pthread_kill(threading.main_thread().ident or 0, number)


def withdraw(visitor: Visitor) -> None:
    """It is not to be called after all."""
    _waiting.pop(visitor, None)


def _signal_with(handler: object) -> int | None:
    return next((number for number in _SIGNALS if signal.getsignal(number) == handler), None)


def _on_signal(number: int, frame: FrameType | None) -> None:
    for visitor in list(_waiting):
        withdraw(visitor)
        visitor(frame)
