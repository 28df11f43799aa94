"""The timers that send a signal: alarm, setitimer, and those of timer_create."""

import contextlib
import ctypes
import os
import re
import signal
import struct
from functools import partial
from pathlib import Path

from fusetty.host import processes
from fusetty.host.clock import MARK, SECOND
from fusetty.host.syscalls import NUMBERS, libc
from fusetty.run.calls.timeouts import MICROSECOND, TIME, packed, unpacked
from fusetty.run.calls.watches import Argument, Outcome, Watch, WatchedCall
from fusetty.run.clock.readings import Readings
from fusetty.run.clock.timeline import Countdown, Timeline

_ABSOLUTE, _SI_TIMER, _MOST_OVERRUNS = 1, -2, 2**31 - 1
_SIGINFO = struct.Struct("i4xi4xiiQ96x")  # number, code, timer, overruns, value
_DESCRIPTION = r"(?m)^ID: %d\nsignal: (\d+)/(\w+)\nnotify: (\w+)/(\w+)\.(\d+)\nClockID: (-?\d+)"


def setting_of(countdown: Countdown | None, unit: int = 1) -> bytes:
    """An itimerspec, or with the unit MICROSECOND an itimerval."""
    interval, left = (countdown.interval, countdown.left()) if countdown else (0, 0)
    return packed(interval, unit) + packed(left and max(left, unit), unit)


def read_setting(request: WatchedCall, address: int, unit: int = 1) -> tuple[int, int] | None:
    """Its value and interval, or None if Linux would refuse it."""
    raw = request.read(address, 2 * TIME.size)
    interval, value = unpacked(raw[: TIME.size], unit), unpacked(raw[TIME.size :], unit)
    return None if interval is None or value is None else (value, interval)


class Alarms:
    """alarm and setitimer, which share one timer in each process. An exec keeps it."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self._countdowns: dict[int, Countdown] = {}

    def watches(self) -> list[Watch]:
        """For the listener."""
        simulated = Argument(0, signal.ITIMER_REAL), Argument(0, MARK, equal=False, upper=True)
        return [
            Watch("alarm", self._alarm),
            Watch("setitimer", self._setitimer, simulated),
            Watch("getitimer", self._getitimer, simulated),
        ]

    def forget(self, pid: int) -> None:
        """The process has ended."""
        if countdown := self._countdowns.pop(pid, None):
            countdown.set(None)

    def _countdown(self, request: WatchedCall) -> Countdown:
        if (pid := processes.process_of(request.thread)) not in self._countdowns:
            self._countdowns[pid] = Countdown(self._timeline, partial(_ring, pid))
        return self._countdowns[pid]

    def _set(self, countdown: Countdown, value: int, interval: int) -> None:
        countdown.set(self._timeline.now() + value if value else None, interval if value else 0)

    def _alarm(self, request: WatchedCall) -> Outcome:
        countdown = self._countdown(request)
        left = countdown.left()
        self._set(countdown, (request.arguments[0] & 0xFFFFFFFF) * SECOND, 0)
        return left and max(1, (left + SECOND // 2) // SECOND)

    def _setitimer(self, request: WatchedCall) -> Outcome:
        _, new, old = request.arguments[:3]
        if not (setting := read_setting(request, new, MICROSECOND) if new else (0, 0)):
            return None
        countdown = self._countdown(request)
        if old:
            request.write(old, setting_of(countdown, MICROSECOND))
        self._set(countdown, *setting)
        return 0

    def _getitimer(self, request: WatchedCall) -> Outcome:
        request.write(request.arguments[1], setting_of(self._countdown(request), MICROSECOND))
        return 0


def _ring(pid: int, _count: int) -> None:
    with contextlib.suppress(OSError):
        os.kill(pid, signal.SIGALRM)


class _PosixTimer:
    def __init__(self, timeline: Timeline, pid: int, number: int, words: re.Match[str]) -> None:
        self._pid, self._number = pid, number
        self._signal, self._value = int(words[1]), int(words[2], 16)
        self._is_silent = words[3] == "none"
        self._thread = int(words[5]) if words[4] == "tid" else None
        self._has_signalled = False
        self.clock, self.overruns = int(words[6]), 0
        self.countdown = Countdown(timeline, self._expire)

    def _expire(self, count: int) -> None:
        if self._is_silent:
            return
        if self._has_signalled and processes.is_pending(self._thread or self._pid, self._signal):
            self.overruns = min(self.overruns + count, _MOST_OVERRUNS)
            return
        self._has_signalled, self.overruns = True, min(count - 1, _MOST_OVERRUNS)
        about = _SIGINFO.pack(self._signal, _SI_TIMER, self._number, self.overruns, self._value)
        call = "rt_tgsigqueueinfo" if self._thread else "rt_sigqueueinfo"
        target = filter(None, (self._pid, self._thread))
        libc.syscall(NUMBERS[call], *target, self._signal, ctypes.c_char_p(about))


class PosixTimers:
    """The kernel makes each timer, and tells us what it is to send. We never let it be started."""

    def __init__(self, timeline: Timeline, clocks: Readings) -> None:
        self._timeline, self._origins = timeline, clocks.origins
        self._timers: dict[int, dict[int, _PosixTimer]] = {}  # by process, and then by number

    def watches(self) -> list[Watch]:
        """For the listener."""
        return [
            Watch("timer_settime", self._settime),
            Watch("timer_gettime", self._gettime),
            Watch("timer_getoverrun", self._getoverrun),
            Watch("timer_delete", self._delete),
        ]

    def forget(self, pid: int) -> None:
        """The process has ended, or made an exec."""
        for timer in self._timers.pop(pid, {}).values():
            timer.countdown.set(None)

    def _find(self, request: WatchedCall) -> _PosixTimer | None:
        """None if there is no such timer, or if it counts processor time."""
        pid, number = processes.process_of(request.thread), request.integer(0)
        timers = self._timers.setdefault(pid, {})
        if number not in timers:
            words = re.search(_DESCRIPTION % number, Path(f"/proc/{pid}/timers").read_text())
            if words and int(words[6]) in self._origins:
                timers[number] = _PosixTimer(self._timeline, pid, number, words)
        return timers.get(number)

    def _settime(self, request: WatchedCall) -> Outcome:
        _, flags, new, old = request.arguments[:4]
        if not ((timer := self._find(request)) and (setting := read_setting(request, new))):
            return None
        if old:
            request.write(old, setting_of(timer.countdown))
        value, interval = setting
        start = -self._origins[timer.clock] if flags & _ABSOLUTE else self._timeline.now()
        timer.countdown.set(start + value if value else None, interval if value else 0)
        return 0

    def _gettime(self, request: WatchedCall) -> Outcome:
        if not (timer := self._find(request)):
            return None
        request.write(request.arguments[1], setting_of(timer.countdown))
        return 0

    def _getoverrun(self, request: WatchedCall) -> Outcome:
        return timer.overruns if (timer := self._find(request)) else None

    def _delete(self, request: WatchedCall) -> None:
        timers = self._timers.get(processes.process_of(request.thread), {})
        if timer := timers.pop(request.integer(0), None):
            timer.countdown.set(None)
