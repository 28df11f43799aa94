"""The calls that tell the time, and those that would set it."""

import ctypes
import errno
import struct
import time
from collections.abc import Callable
from functools import partial

from fusetty.host.clock import MARK, ORIGINS, SECOND
from fusetty.host.log import ignoring
from fusetty.host.ptrace import SystemCall
from fusetty.host.syscalls import NUMBERS, libc
from fusetty.run.calls.timeouts import MICROSECOND, packed
from fusetty.run.calls.watches import Argument, Caller, Outcome, Watch, WatchedCall
from fusetty.run.clock.timeline import Timeline
from fusetty.run.tracer.answers import answer
from fusetty.run.tracer.tracee import Script, Tracee

REALTIME, MONOTONIC, BOOTTIME, TAI = 0, 1, 7, 11
# For each clock that we simulate, the one whose time it starts from: coarse and alarm clocks have
# that of the plain one. The clocks of processor time stay real.
_CLOCKS = {0: 0, 1: 1, 4: 4, 5: REALTIME, 6: MONOTONIC, 7: 7, 8: REALTIME, 9: BOOTTIME, 11: 11}
_CLOCK_TICK = SECOND // 100
LONGEST = 2**63 - 1  # nanoseconds; the kernel's timers take any longer time as this
_WORD, _TIMEX = struct.Struct("Q"), struct.Struct("I36xI")  # the modes and status of adjtimex
_READING_MODES, _STA_NANO, _TIME_IN_TIMEX = (0, 0xA001), 0x2000, 72
# The kernel makes these calls, and we then put the simulated time into their results.
MENDED_CALLS = {
    "times": (),
    "sysinfo": (),
    "adjtimex": (),
    "clock_adjtime": (Argument(0, REALTIME),),
}


def give(caller: Caller, address: int, data: bytes) -> int:
    """Write a call's answer. A bad address must not leave the call to the kernel and true time."""
    try:
        caller.write(address, data)
    except OSError as error:
        if error.errno != errno.EFAULT:
            raise
        return -errno.EFAULT
    return 0


class Readings:
    """Every clock starts from its true time."""

    def __init__(self, timeline: Timeline, page: "memoryview[int]") -> None:
        self._timeline = timeline
        starts = {clock: time.clock_gettime_ns(clock) for clock in set(_CLOCKS.values())}
        self.origins: dict[int, int] = {}
        for clock, plain in _CLOCKS.items():
            with ignoring(OSError):  # a machine with no hardware clock has no alarm clocks
                time.clock_getres(clock)
                page[ORIGINS + clock] = self.origins[clock] = starts[plain]
        self._zone = ctypes.create_string_buffer(8)
        libc.syscall(NUMBERS["gettimeofday"], None, self._zone)

    def watches(self, shortcut: Callable[[WatchedCall], Outcome]) -> list[Watch]:
        """For the listener. `shortcut` may answer a clock_gettime first."""
        simulated = (
            Argument(0, 0, mask=0xFFFFFFF0),
            Argument(0, time.CLOCK_PROCESS_CPUTIME_ID, mask=0xE, equal=False),  # or a thread's
            Argument(2, MARK, equal=False),
        )
        return [
            Watch("clock_gettime", partial(self._clock_gettime, shortcut), simulated),
            Watch("gettimeofday", self._gettimeofday),
            Watch("time", self._time),
            # Root's program would set the machine's own clock to a date that we have made up.
            Watch("clock_settime", lambda _: -errno.EPERM, (Argument(0, REALTIME),)),
            Watch("settimeofday", lambda _: -errno.EPERM),
        ]

    def mend(self, name: str, tracee: Tracee, call: SystemCall) -> Script:
        """From the entry of one of MENDED_CALLS."""
        caller, address = Caller(tracee.thread, ()), call.arguments[name == "clock_adjtime"]
        if "adjtime" in name:
            modes, _ = _TIMEX.unpack(caller.read(address, _TIMEX.size))
            if modes not in _READING_MODES:
                yield from answer(tracee, -errno.EPERM)
                return
        yield
        if not tracee.call or (result := tracee.call.result) < 0:
            return
        now = self._timeline.look()
        if name == "times":
            ahead = self.origins[MONOTONIC] + now - time.monotonic_ns()
            yield from tracee.end_call(call, result + ahead // _CLOCK_TICK)
        elif name == "sysinfo":  # it begins with the seconds since boot, rounded up
            caller.write(address, _WORD.pack((self.origins[BOOTTIME] + now) // SECOND + 1))
        else:
            _, status = _TIMEX.unpack(caller.read(address, _TIMEX.size))
            unit = 1 if status & _STA_NANO else MICROSECOND
            caller.write(address + _TIME_IN_TIMEX, packed(self.origins[REALTIME] + now, unit))

    def _clock_gettime(
        self, shortcut: Callable[[WatchedCall], Outcome], request: WatchedCall
    ) -> Outcome:
        if (outcome := shortcut(request)) is not None:
            return outcome
        if (origin := self.origins.get(request.arguments[0] & 0xF)) is None:
            return None
        return give(request, request.arguments[1], packed(origin + self._timeline.look()))

    def _gettimeofday(self, request: WatchedCall) -> Outcome:
        address, zone = request.arguments[:2]
        now = packed(self.origins[REALTIME] + self._timeline.look(), MICROSECOND)
        failure = address and give(request, address, now)
        return failure or (zone and give(request, zone, self._zone.raw))

    def _time(self, request: WatchedCall) -> Outcome:
        seconds = (self.origins[REALTIME] + self._timeline.look()) // SECOND
        address = request.arguments[0]
        return (address and give(request, address, _WORD.pack(seconds))) or seconds
