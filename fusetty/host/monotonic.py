"""The clock for our own waits in a user's process.

Tests replace what is in the `time` module, with freezegun, time-machine or a mock, and a deadline
on such a clock never comes. So this asks the C library, which they leave alone.
"""

import ctypes
import select
from time import CLOCK_MONOTONIC

_Timespec = ctypes.c_long * 2
_clock_gettime = ctypes.PyDLL(None).clock_gettime  # it is too quick to give up the GIL for


def monotonic() -> float:
    """What time.monotonic() gives when nothing has patched it."""
    now = _Timespec()
    _clock_gettime(CLOCK_MONOTONIC, now)
    return float(now[0] + now[1] / 1e9)


def pause(seconds: float) -> None:
    """What time.sleep() does when nothing has patched it."""
    select.poll().poll(seconds * 1000)
