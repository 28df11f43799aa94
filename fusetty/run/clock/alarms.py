"""The timers that send a signal: alarm, setitimer, and those of timer_create."""

import re
import signal
from collections.abc import Callable

from fusetty.host import processes
from fusetty.host.clock import MARK, SECOND
from fusetty.run.calls.timeouts import MICROSECOND, TIME, packed, unpacked
from fusetty.run.calls.watches import Argument, Outcome, Watch, WatchedCall
from fusetty.run.clock.readings import LONGEST, Readings, give
from fusetty.run.clock.timeline import Countdown, Timeline
from fusetty.run.clock.timer_signals import ALARM, SignalTimer, TimerSignals

ABSOLUTE = 1
_DESCRIPTION = rb"(?m)^ID: %d\nsignal: (\d+)/(\w+)\nnotify: (\w+)/(\w+)\.(\d+)\nClockID: (-?\d+)"


def setting_of(countdown: Countdown | None, unit: int = 1, is_paused: bool = False) -> bytes:
    """An itimerspec, or with the unit MICROSECOND an itimerval."""
    interval, left = (countdown.interval, countdown.left()) if countdown else (0, 0)
    return packed(interval, unit) + packed(0 if is_paused else left and max(left, unit), unit)


def read_setting(request: WatchedCall, address: int, unit: int = 1) -> tuple[int, int] | None:
    """Its value and interval, or None if Linux would refuse it."""
    raw = request.read(address, 2 * TIME.size)
    interval, value = unpacked(raw[: TIME.size], unit), unpacked(raw[TIME.size :], unit)
    if interval is None or value is None:
        return None
    return min(value, LONGEST), min(interval, LONGEST)


class Alarms:
    """The kernel makes each timer of timer_create, and tells us what it is to send.

    We never let the kernel start one. alarm and setitimer share one more timer in each process.
    """

    def __init__(self, timeline: Timeline, clocks: Readings, signals: TimerSignals) -> None:
        self._timeline, self._origins, self._signals = timeline, clocks.origins, signals

    def watches(self) -> list[Watch]:
        """For the listener."""
        simulated = Argument(0, signal.ITIMER_REAL), Argument(0, MARK, equal=False, upper=True)
        return [
            Watch("alarm", self._alarm),
            Watch("setitimer", self._setitimer, simulated),
            Watch("getitimer", self._getitimer, simulated),
            Watch("timer_settime", self._on_timer(self._settime)),
            Watch("timer_gettime", self._on_timer(self._gettime)),
            Watch("timer_getoverrun", self._on_timer(lambda _, timer: timer.overruns_taken)),
            Watch("timer_delete", self._on_timer(lambda _, timer: self._signals.remove(timer))),
        ]

    def _alarm_of(self, request: WatchedCall) -> SignalTimer:
        pid = processes.process_of(request.thread)
        return self._signals.find(pid, ALARM) or self._signals.add(pid, ALARM, signal.SIGALRM)

    def _alarm(self, request: WatchedCall) -> Outcome:
        timer = self._alarm_of(request)
        left = 0 if timer.is_paused else timer.countdown.left()
        timer.set(self._timeline.now(), (request.arguments[0] & 0xFFFFFFFF) * SECOND, 0)
        return left and max(1, (left + SECOND // 2) // SECOND)

    def _setitimer(self, request: WatchedCall) -> Outcome:
        _, new, old = request.arguments[:3]
        if not (setting := read_setting(request, new, MICROSECOND) if new else (0, 0)):
            return None
        result = self._getitimer(request, old) if old else 0
        self._alarm_of(request).set(self._timeline.now(), *setting)
        return result

    def _getitimer(self, request: WatchedCall, address: int = 0) -> Outcome:
        timer = self._alarm_of(request)
        setting = setting_of(timer.countdown, MICROSECOND, timer.is_paused)
        return give(request, address or request.arguments[1], setting)

    def _on_timer(
        self, answer: Callable[[WatchedCall, SignalTimer], Outcome]
    ) -> Callable[[WatchedCall], Outcome]:
        return lambda request: answer(request, timer) if (timer := self._find(request)) else None

    def _find(self, request: WatchedCall) -> SignalTimer | None:
        """None if there is no such timer, or if it counts processor time."""
        pid, number = processes.process_of(request.thread), request.integer(0)
        if number < 0:
            return None
        if timer := self._signals.find(pid, number):
            return timer
        with open(f"/proc/{pid}/timers", "rb") as timers:
            words = re.search(_DESCRIPTION % number, timers.read())
        if not words or int(words[6]) not in self._origins:
            return None
        timer = self._signals.add(pid, number, 0 if words[3] == b"none" else int(words[1]))
        timer.value, timer.origin = int(words[2], 16), self._origins[int(words[6])]
        timer.thread = int(words[5]) if words[4] == b"tid" else None
        return timer

    def _settime(self, request: WatchedCall, timer: SignalTimer) -> Outcome:
        _, flags, new, old = request.arguments[:4]
        if not (setting := read_setting(request, new)):
            return None
        result = give(request, old, setting_of(timer.countdown)) if old else 0
        timer.set(-timer.origin if flags & ABSOLUTE else self._timeline.now(), *setting)
        return result

    def _gettime(self, request: WatchedCall, timer: SignalTimer) -> Outcome:
        return give(request, request.arguments[1], setting_of(timer.countdown))
