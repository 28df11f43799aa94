"""The calls that wait with a timeout. We make each endless, and end it when its time has come."""

import errno
import logging
import math
import time

from fusetty.host import registers
from fusetty.host.clock import MARK, SECOND
from fusetty.host.log import ignored
from fusetty.host.ptrace import ERESTARTNOINTR, EVENT_SECCOMP, INTERRUPTED, SystemCall
from fusetty.host.syscalls import (
    CALLS,
    FUTEX_COMMAND,
    FUTEX_LOCKS,
    FUTEX_WAITS,
    NAMES,
    NUMBERS,
    Form,
    restart_of,
    this_architecture,
)
from fusetty.run.calls.socket_options import socket_limit
from fusetty.run.calls.timeouts import (
    FRAGILE_WAITS,
    MICROSECOND,
    SOCKET_FORMS,
    TIME,
    Limit,
    limit_of,
    packed,
)
from fusetty.run.calls.watches import Argument, Caller, Watch, Watches
from fusetty.run.clock.readings import (
    BOOTTIME,
    LONGEST,
    MENDED_CALLS,
    MONOTONIC,
    REALTIME,
    TAI,
    Readings,
    give,
)
from fusetty.run.clock.timeline import Timeline
from fusetty.run.tracer.injection import Injection
from fusetty.run.tracer.interruptions import time_out, wait_again
from fusetty.run.tracer.tracee import Script, Tracee

log = logging.getLogger(__name__)

# The calls whose arguments hold a timeout. A program under this clock gets no io_uring.
TIMED_CALLS = {
    name: kind.timeout
    for name, kind in CALLS.items()
    if kind.timeout and kind.timeout.form not in (*SOCKET_FORMS, Form.RING)
}
_SLEEPS, _SELECTS = ("nanosleep", "clock_nanosleep"), ("select", "pselect6")
_SLEEP_CLOCKS = (REALTIME, MONOTONIC, BOOTTIME, TAI)
_DAY = 86400 * SECOND
_TIMER_SLACK = 50 * MICROSECOND  # Linux ends a wait this late, and some loops count on it
# A sleep cannot be made endless, so this call, with these arguments, takes its place.
_PAUSE = ("pause", {}) if "pause" in NUMBERS else ("ppoll", {1: 0, 2: 0, 3: 0})


def _tests(name: str) -> list[tuple[Argument, ...]]:
    """When a call may wait for a time. A fragile one is ours even if it is endless."""
    place = TIMED_CALLS[name].place
    has_timeout = [Argument(place, 0, equal=False, upper=upper) for upper in (False, True)]
    if name in FRAGILE_WAITS:
        return [FRAGILE_WAITS[name]]
    if name == "futex":
        commands = [Argument(1, each, FUTEX_COMMAND) for each in (*FUTEX_WAITS, *FUTEX_LOCKS)]
        return [(half, command) for half in has_timeout for command in commands]
    if name == "clock_nanosleep":
        return [(Argument(0, clock),) for clock in _SLEEP_CLOCKS]
    if name == "poll":
        is_unmarked = Argument(1, MARK, equal=False, upper=True)
        return [(has_timeout[0], Argument(place, 0, mask=1 << 31), is_unmarked)]
    if name == "ppoll":
        return [(half, Argument(1, MARK, equal=False, upper=True)) for half in has_timeout]
    return [(half,) for half in has_timeout]


class Waits:
    """Takes threads through their waits. `stops` are the calls at which they must stop for that."""

    def __init__(self, timeline: Timeline, clocks: Readings, servers: set[int]) -> None:
        self._timeline, self._clocks, self._servers = timeline, clocks, servers
        cases = [(name, tests) for name in TIMED_CALLS for tests in _tests(name)]
        cases += MENDED_CALLS.items()
        watches = (Watch(name, lambda _: None, tests) for name, tests in cases)
        self.stops = Watches(this_architecture(), watches)

    def on_call(self, tracee: Tracee, call: SystemCall) -> Script | None:
        """At a call's entry. With None the kernel has it as it is, and gives any error."""
        name, caller = NAMES.get(call.number, ""), Caller(tracee.thread, call.arguments)
        try:
            if not self.stops.find(call.number, call.arguments):
                limit = socket_limit(name, caller)
                return limit and _SocketWait(self._timeline, tracee, call, limit).run()
            if name in MENDED_CALLS:
                return self._clocks.mend(name, tracee, call)
            limit = limit_of(name, call.arguments, caller.read)
        except PermissionError:
            raise
        except OSError as error:
            ignored(error)
            return None
        if not limit or (deadline := self._deadline(name, tracee.thread, limit)) is None:
            return None
        return _TimedCall(self._timeline, tracee, call, limit, deadline).run()

    def _deadline(self, name: str, thread: int, limit: Limit) -> float | None:
        length = limit.nanoseconds
        if length == math.inf:
            return None if name in _SLEEPS else math.inf
        if length == _DAY and thread in self._servers:
            return math.inf  # a server's trio sleeps for a day when it has nothing to wait for
        if length and limit.clock is None:
            return self._timeline.now() + (min(length, LONGEST) if name in _SLEEPS else length)
        if length and limit.clock in _SLEEP_CLOCKS:
            return length - self._clocks.origins[limit.clock]
        return None


class _Wait:
    """One wait, through all the restarts that signals with no handler cause."""

    def __init__(
        self, timeline: Timeline, tracee: Tracee, call: SystemCall, limit: Limit, deadline: float
    ) -> None:
        self._timeline, self._tracee, self._call = timeline, tracee, call
        self._name, self._limit, self._deadline = NAMES[call.number], limit, deadline
        self._thread, self._has_expired = tracee.thread, False

    def run(self) -> Script:
        """From the call's entry."""
        tracee, call = self._tracee, self._call
        restart = restart_of(self._name, call.arguments)
        timer = self._timeline.timer(self._expire, self._thread)
        log.debug("thread %d: %s waits until %s ns", self._thread, self._name, self._deadline)
        now = self._timeline.now()
        if self._deadline < now - _TIMER_SLACK:
            self._expire()
        try:
            while True:
                self._enter()
                self._timeline.start(timer, max(self._deadline, now + _TIMER_SLACK))
                yield
                timer.cancel()
                assert tracee.call
                if self._leave(tracee.call.result):
                    return
                if self._has_expired:
                    log.debug("thread %d: %s times out", self._thread, self._name)
                    yield from self._time_out()
                    return
                if not (yield from wait_again(tracee, call, restart, self._on_signal)):
                    return
        finally:
            timer.cancel()

    def _expire(self) -> None:
        self._has_expired = True
        self._tracee.interrupt(then=self._interrupt_again)

    def _interrupt_again(self) -> None:
        """Any stop uses an interrupt up. After the filter's, the wait has yet to begin."""
        if self._tracee.stop.event == EVENT_SECCOMP:
            self._tracee.interrupt()

    def _enter(self) -> None:
        raise NotImplementedError

    def _leave(self, result: int) -> bool:
        """At the call's exit. True if its result stands, and False if it was interrupted."""
        raise NotImplementedError

    def _on_signal(self) -> int:
        return 0

    def _time_out(self) -> Script:
        return time_out(self._tracee, self._call, self._limit.result)


class _TimedCall(_Wait):
    _changes: dict[int, int]
    _wrote_time_left = False

    def _enter(self) -> None:
        if self._name in _SLEEPS:
            registers.set_number(self._thread, NUMBERS[_PAUSE[0]])
            self._changes = _PAUSE[1]
        else:
            timeout = TIMED_CALLS[self._name]
            self._changes = {timeout.place: -1 if timeout.form is Form.MILLISECONDS else 0}
        registers.set_arguments(self._thread, self._changes)

    def _leave(self, result: int) -> bool:
        number, arguments = self._call[:2]
        if self._name in _SLEEPS:
            registers.set_number(self._thread, number)
        registers.set_arguments(self._thread, {place: arguments[place] for place in self._changes})
        if self._name not in _SLEEPS:
            self._wrote_time_left = not self._write_time_left()
        return result not in INTERRUPTED

    def _on_signal(self) -> int:
        """A sleep tells what is left of it only if a signal cuts it short."""
        return self._write_time_left() if self._name in _SLEEPS else 0

    def _write_time_left(self) -> int:
        """The result is 0, or -EFAULT."""
        timeout = TIMED_CALLS[self._name]
        address = timeout.left_at is not None and self._call.arguments[timeout.left_at]
        if not address or self._limit.clock is not None:
            return 0
        left = max(0, int(self._deadline) - self._timeline.now())
        unit = MICROSECOND if timeout.form is Form.TIMEVAL else 1
        return give(Caller(self._thread, ()), address, packed(left, unit))

    def _time_out(self) -> Script:
        """A select is made again with no time left, since only the kernel knows its sets' size."""
        if self._name not in _SELECTS or not any(self._call.arguments[1:4]):
            yield from super()._time_out()
        elif self._wrote_time_left:
            yield from time_out(self._tracee, self._call, -ERESTARTNOINTR)
        else:  # its timeout is in memory that cannot be written
            with Injection(self._tracee, self._call) as injection:
                arguments = list(self._call.arguments)
                arguments[TIMED_CALLS[self._name].place] = injection.scratch
                injection.write(injection.scratch, bytes(TIME.size))
                injection.result = yield from injection.wait(self._name, *arguments)


class _SocketWait(_Wait):
    """The socket's true timeout stays in force, so the call is made again if that comes first."""

    def __init__(self, timeline: Timeline, tracee: Tracee, call: SystemCall, limit: Limit) -> None:
        super().__init__(timeline, tracee, call, limit, timeline.now() + limit.nanoseconds)
        self._began = 0

    def _enter(self) -> None:
        self._began = time.monotonic_ns()

    def _leave(self, result: int) -> bool:
        # A socket that does not block gives the same result, but at once.
        has_waited = time.monotonic_ns() - self._began > self._limit.nanoseconds / 2
        ran_out = has_waited and result in (self._limit.result, -errno.EALREADY)
        return not (ran_out or result in INTERRUPTED)
