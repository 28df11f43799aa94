"""The calls that tell the time."""

import struct
import time

from fusetty.host import ptrace
from fusetty.host.clock import MARK, SECOND
from fusetty.host.ptrace import Stop
from fusetty.run.calls.watches import Argument, Caller, Outcome, Request, Watch
from fusetty.run.clock.timeline import Timeline
from fusetty.run.tracer.registers import Registers, call_stop, set_result
from fusetty.run.tracer.tracee import Script

TIME = struct.Struct("qq")  # a timespec, or a timeval
MICROSECOND = 1000
REALTIME, MONOTONIC, BOOTTIME, TAI = 0, 1, 7, 11
# For each clock that we simulate, the one whose time it starts from: coarse and alarm clocks have
# that of the plain one. The clocks of processor time stay real.
_CLOCKS = {0: 0, 1: 1, 4: 4, 5: REALTIME, 6: MONOTONIC, 7: 7, 8: REALTIME, 9: BOOTTIME, 11: 11}
_CLOCK_TICK = SECOND // 100
_PEEKDATA, _AT_IGNORE, _AT_SYSINFO_EHDR = 2, 1, 33
_WORD = struct.Struct("Q")


def packed(nanoseconds: int, unit: int = 1) -> bytes:
    """A timespec, or with the unit MICROSECOND a timeval."""
    seconds, rest = divmod(nanoseconds, SECOND)
    return TIME.pack(seconds, rest // unit)


def unpacked(raw: bytes, unit: int = 1) -> int | None:
    """The nanoseconds in a timespec or timeval, or None if Linux would refuse it."""
    seconds, rest = TIME.unpack(raw)
    return int(seconds * SECOND + rest * unit) if seconds >= 0 <= rest < SECOND // unit else None


class Readings:
    """Every clock starts from its true time."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        starts = {clock: time.clock_gettime_ns(clock) for clock in set(_CLOCKS.values())}
        self.origins = {clock: starts[plain] for clock, plain in _CLOCKS.items()}

    def watches(self) -> list[Watch]:
        """For the listener."""
        simulated = (
            Argument(0, 0, mask=0xFFFFFFF0),
            Argument(0, time.CLOCK_PROCESS_CPUTIME_ID, mask=0xE, equal=False),  # or a thread's
            Argument(2, MARK, equal=False),
        )
        return [
            Watch("clock_gettime", self._clock_gettime, simulated),
            Watch("gettimeofday", self._gettimeofday),
            Watch("time", self._time),
        ]

    def mend_times(self, stop: Stop) -> Script:
        """times() gives true processor times, and as its result the ticks that have passed."""
        stop = yield stop
        if stop.at_call and (ticks := call_stop(stop.thread).value) >= 0:
            ahead = self.origins[MONOTONIC] + self._timeline.look() - time.monotonic_ns()
            set_result(stop.thread, ticks + ahead // _CLOCK_TICK)
        return stop

    def _clock_gettime(self, request: Request) -> Outcome:
        if (origin := self.origins.get(request.arguments[0] & 0xF)) is None:
            return None
        request.write(request.arguments[1], packed(origin + self._timeline.look()))
        return 0

    def _gettimeofday(self, request: Request) -> Outcome:
        now, zone = request.arguments[:2]
        if now:
            request.write(now, packed(self.origins[REALTIME] + self._timeline.look(), MICROSECOND))
        if zone:
            request.write(zone, bytes(8))
        return 0

    def _time(self, request: Request) -> Outcome:
        seconds = (self.origins[REALTIME] + self._timeline.look()) // SECOND
        if request.arguments[0]:
            request.write(request.arguments[0], _WORD.pack(seconds))
        return seconds


def hide_vdso(thread: int) -> None:
    """At the stop for an exec. A program that is told of no vDSO asks the kernel for the time."""

    def word(address: int) -> int:
        return ptrace.request(_PEEKDATA, thread, address)

    # The stack holds argc, then the arguments and the environment, each ending in 0, then pairs.
    at = Registers(thread).stack_pointer
    at += _WORD.size * (word(at) + 2)
    while word(at):
        at += _WORD.size
    at += _WORD.size
    while kind := word(at):
        if kind == _AT_SYSINFO_EHDR:
            Caller(thread, ()).write(at, _WORD.pack(_AT_IGNORE))
        at += 2 * _WORD.size
