"""How long a call may wait, read from its arguments by the table of calls. It needs no process."""

import math
import struct
from collections.abc import Callable, Sequence
from typing import NamedTuple

from fusetty.host.clock import MARK, SECOND
from fusetty.host.syscalls import CALLS, Form, Restart, as_int
from fusetty.run.calls.watches import Argument

TIME = struct.Struct("qq")  # a timespec, or a timeval
MICROSECOND, MILLISECOND = 1000, 1_000_000
SOCKET_FORMS = (Form.SO_RCVTIMEO, Form.SO_SNDTIMEO)

_RING_ARGUMENT = struct.Struct("16xQ")
_IORING_GETEVENTS, _IORING_EXT_ARG = 1, 8
_IORING_KIND_OF_TIMEOUT = _IORING_EXT_ARG | 32 | 64  # or absolute, or registered


class Limit(NamedTuple):
    """The timeout of one call."""

    nanoseconds: float  # an int, or infinity
    result: int  # when it has run out
    clock: int | None = None  # if the time is an absolute one


def packed(nanoseconds: int, unit: int = 1) -> bytes:
    """A timespec, or with the unit MICROSECOND a timeval."""
    seconds, rest = divmod(nanoseconds, SECOND)
    return TIME.pack(seconds, rest // unit)


def unpacked(raw: bytes, unit: int = 1) -> int | None:
    """The nanoseconds in a timespec or timeval, or None if Linux would refuse it."""
    seconds, rest = TIME.unpack(raw)
    return int(seconds * SECOND + rest * unit) if seconds >= 0 <= rest < SECOND // unit else None


def limit_of(
    name: str, arguments: Sequence[int], read: Callable[[int, int], bytes]
) -> Limit | None:
    """None if the arguments hold no timeout, or one that the kernel must judge for itself.

    `read` gives so many bytes at an address of the caller's.
    """
    if not (timeout := CALLS[name].timeout) or timeout.form in SOCKET_FORMS:
        return None
    given, result = arguments[timeout.place], -timeout.expired
    if timeout.form is Form.MILLISECONDS:
        return Limit(math.inf if as_int(given) < 0 else as_int(given) * MILLISECOND, result)
    if timeout.form is Form.RING:
        if arguments[3] & _IORING_KIND_OF_TIMEOUT != _IORING_EXT_ARG:
            return None
        (given,) = _RING_ARGUMENT.unpack(read(given, _RING_ARGUMENT.size))
    if not given:
        return Limit(math.inf, result)
    raw = read(given, TIME.size)
    nanoseconds = _select_time(raw) if timeout.form is Form.TIMEVAL else unpacked(raw)
    return None if nanoseconds is None else Limit(nanoseconds, result, timeout.clock(arguments))


def _select_time(raw: bytes) -> int | None:
    """select takes more than a second of microseconds. Kernels differ if the sum overflows."""
    seconds, microseconds = TIME.unpack(raw)
    total: int = seconds * SECOND + microseconds * MICROSECOND
    return total if seconds >= 0 <= microseconds and total // SECOND < 2**63 else None


def _may_wait(name: str) -> tuple[Argument, ...]:
    timeout = CALLS[name].timeout
    if timeout and timeout.form is Form.MILLISECONDS:
        return (Argument(timeout.place, 0, equal=False),)
    if timeout and timeout.form is Form.RING:
        return (Argument(3, _IORING_GETEVENTS, mask=_IORING_GETEVENTS),)
    return ()


# The waits that Linux cannot resume after a wake-up, with the tests for whether a call may wait.
# A traced thread is woken by signals that it ignores, so we must know when each of these began.
FRAGILE_WAITS = {
    name: _may_wait(name)
    for name, kind in CALLS.items()
    if kind.restart in (Restart.NEVER, Restart.AFRESH)
    and not (kind.timeout and kind.timeout.form in SOCKET_FORMS)
}


def is_unmarked(name: str) -> tuple[Argument, ...]:
    """The test that keeps a fragile wait from the listener when `marked` has been applied."""
    spare = CALLS[name].spare
    return () if spare is None else (Argument(spare, MARK, equal=False, upper=True),)


def marked(name: str, arguments: Sequence[int]) -> list[int]:
    """Arguments that mean the same to the kernel."""
    spare = CALLS[name].spare
    return [MARK << 32 | each % 2**32 if at == spare else each for at, each in enumerate(arguments)]
