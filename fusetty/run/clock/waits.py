"""The calls that wait with a timeout. We make each endless, and end it when its time has come."""

import contextlib
import errno
import math
import time
from collections.abc import Callable
from typing import NamedTuple

from fusetty.host.clock import MARK, SECOND
from fusetty.host.ptrace import ERESTARTNOHAND, Stop
from fusetty.host.syscalls import NAMES, NUMBERS, this_architecture
from fusetty.run.calls.watches import Argument, Caller, Watch, Watches
from fusetty.run.clock import readings
from fusetty.run.clock.readings import MICROSECOND, MONOTONIC, REALTIME, TIME, Readings
from fusetty.run.clock.timeline import Timeline
from fusetty.run.tracer import registers
from fusetty.run.tracer.deadlines import FRAGILE_WAITS, socket_timeout
from fusetty.run.tracer.registers import CallStop, call_stop
from fusetty.run.tracer.tracee import INTERRUPTED, Script, Steps, Tracee, leave_alone

_MILLISECOND = 1_000_000
_ERESTART_RESTARTBLOCK = 516
_INTERRUPTED = {*INTERRUPTED, -_ERESTART_RESTARTBLOCK}
_TIMED_OUT, _AGAIN = -errno.ETIMEDOUT, -errno.EAGAIN
_FUTEX_WAIT, _FUTEX_LOCK_PI, _FUTEX_COMMAND, _FUTEX_REALTIME = 0, 6, 0x7F, 256
_FUTEX_WAITS = (_FUTEX_WAIT, _FUTEX_LOCK_PI, 9, 11, 13)
_SLEEP_CLOCKS = (REALTIME, MONOTONIC, readings.BOOTTIME, readings.TAI)
_ABSOLUTE = 1
_DAY = 86400 * SECOND


def _futex_clock(caller: Caller) -> int | None:
    command = caller.arguments[1] & _FUTEX_COMMAND
    is_realtime = command == _FUTEX_LOCK_PI or caller.arguments[1] & _FUTEX_REALTIME
    return None if command == _FUTEX_WAIT else REALTIME if is_realtime else MONOTONIC


def _sleep_clock(caller: Caller) -> int | None:
    return caller.integer(0) if caller.arguments[1] & _ABSOLUTE else None


class Kind(NamedTuple):
    """How a call takes its timeout. The places are those of its arguments."""

    place: int
    unit: int = 1  # of a timespec's or timeval's second field; or an int of milliseconds
    expired: int = 0  # its result when the time has run out
    clock: Callable[[Caller], int | None] = lambda _: None  # the clock of an absolute time
    left_at: int | None = None  # where the time that is left goes
    mask_at: int | None = None  # a signal mask for the wait
    restarts: bool = False  # after a handler with SA_RESTART


KINDS = {
    "nanosleep": Kind(0, left_at=1),
    "clock_nanosleep": Kind(2, clock=_sleep_clock, left_at=3),
    "select": Kind(4, MICROSECOND, left_at=4),
    "pselect6": Kind(4, left_at=4, mask_at=5),
    "poll": Kind(2, _MILLISECOND),
    "ppoll": Kind(2, left_at=2, mask_at=3),
    "epoll_wait": Kind(3, _MILLISECOND),
    "epoll_pwait": Kind(3, _MILLISECOND, mask_at=4),
    "epoll_pwait2": Kind(3, mask_at=4),
    "futex": Kind(3, expired=_TIMED_OUT, clock=_futex_clock),
    "futex_waitv": Kind(3, expired=_TIMED_OUT, clock=lambda at: at.integer(4), restarts=True),
    "futex_wait": Kind(4, expired=_TIMED_OUT, clock=lambda at: at.integer(5), restarts=True),
    "mq_timedsend": Kind(4, expired=_TIMED_OUT, clock=lambda _: REALTIME, restarts=True),
    "mq_timedreceive": Kind(4, expired=_TIMED_OUT, clock=lambda _: REALTIME, restarts=True),
    "rt_sigtimedwait": Kind(2, expired=_AGAIN),
    "semtimedop": Kind(3, expired=_AGAIN),
    "io_getevents": Kind(4),
    "io_pgetevents": Kind(4, mask_at=5),
}
_SLEEPS = ("nanosleep", "clock_nanosleep")
_SELECTS = ("select", "pselect6")


def _tests(name: str) -> list[tuple[Argument, ...]]:
    """When a call may wait for a time. A fragile one is ours even if it is endless."""
    has_timeout = Argument(KINDS[name].place, 0, equal=False)
    if name in FRAGILE_WAITS:
        return [FRAGILE_WAITS[name]]
    if name == "futex":
        return [(has_timeout, Argument(1, each, _FUTEX_COMMAND)) for each in _FUTEX_WAITS]
    if name == "clock_nanosleep":
        return [(Argument(0, clock),) for clock in _SLEEP_CLOCKS]
    if name == "poll":
        is_unmarked = Argument(1, MARK, equal=False, upper=True)
        return [(has_timeout, Argument(2, 0, mask=1 << 31), is_unmarked)]
    return [(has_timeout,)]


class Waits:
    """Leads threads through their waits. `stops` are the calls at which they must stop for that."""

    def __init__(self, timeline: Timeline, clocks: Readings, servers: set[int]) -> None:
        self._timeline, self._clocks, self._servers = timeline, clocks, servers
        cases = [*((name, tests) for name in KINDS for tests in _tests(name)), ("times", ())]
        watches = (Watch(name, lambda _: None, tests) for name, tests in cases)
        self.stops = Watches(this_architecture(), watches)

    def lead(self, tracee: Tracee, stop: Stop, at: CallStop) -> Script | None:
        """At a call's entry. With None the kernel has it as it is, and gives any error."""
        name, caller = NAMES.get(at.value, ""), Caller(tracee.thread, at.arguments)
        wait: _Wait | None = None
        try:
            if not self.stops.find(at.value, at.arguments):
                if timeout := socket_timeout(name, caller):
                    wait = _SocketWait(self._timeline, tracee, *timeout)
            elif name == "times":
                return self._clocks.mend_times(stop)
            elif (deadline := self._deadline(name, caller)) is not None:
                wait = _TimedCall(self._timeline, tracee, deadline, name, caller)
        except PermissionError:
            raise
        except OSError:
            return None
        return wait.run(stop) if wait else None

    def _deadline(self, name: str, caller: Caller) -> float | None:
        kind = KINDS[name]
        if kind.unit == _MILLISECOND:
            length = caller.integer(kind.place) * _MILLISECOND
            # A server's trio sleeps for a day when it has nothing to wait for.
            is_idle = length == _DAY and caller.thread in self._servers
            return math.inf if length < 0 or is_idle else self._timeline.now() + length
        if not (address := caller.arguments[kind.place]):
            return None if name in _SLEEPS else math.inf
        raw = caller.read(address, TIME.size)
        seconds, rest = TIME.unpack(raw)
        if name == "select" and rest > 0:  # it alone takes more than a second of fractions
            raw = TIME.pack(seconds + rest // 10**6, rest % 10**6)
        if not (given := readings.unpacked(raw, kind.unit)):
            return None
        if (clock := kind.clock(caller)) is None:
            return self._timeline.now() + given
        return given - self._clocks.origins[clock] if clock in _SLEEP_CLOCKS else None


class _Wait:
    """One wait, through all the restarts that signals with no handler cause."""

    ends_on_stop = False  # Linux gives EINTR after a stop and continue

    def __init__(self, timeline: Timeline, tracee: Tracee, deadline: float) -> None:
        self._timeline, self._tracee, self._deadline = timeline, tracee, deadline
        self._thread, self._has_expired = tracee.thread, False

    def run(self, stop: Stop) -> Script:
        """From the call's entry."""
        timer = self._timeline.timer(self._expire, self._thread)
        try:
            while True:
                self._enter()
                self._timeline.start(timer, self._deadline)
                stop = yield stop
                timer.cancel()
                if self._leave(call_stop(self._thread).value):
                    return stop
                self._tracee.interrupt()  # the kernel restarts a call only on its way to a signal
                stop = yield from self._take_signals(stop)
                if not stop.at_call:
                    return (yield from leave_alone(self._tracee, stop))
        finally:
            timer.cancel()

    def _take_signals(self, stop: Stop) -> Steps[Stop]:
        """Up to one that ends the call, or else up to the entry of its restart."""
        while not (stop := (yield stop)).at_call:
            if stop.signal and self._tracee.has_handler(stop.signal):
                break
            if stop.by_job_control and self.ends_on_stop:
                registers.set_result(self._thread, -errno.EINTR)
                break
        return stop

    def _expire(self) -> None:
        self._has_expired = True
        self._tracee.interrupt()

    def _enter(self) -> None:
        raise NotImplementedError

    def _leave(self, result: int) -> bool:
        """At the call's exit. False if it is left to be restarted, unless a handler runs."""
        raise NotImplementedError


class _TimedCall(_Wait):
    def __init__(
        self, timeline: Timeline, tracee: Tracee, deadline: float, name: str, caller: Caller
    ) -> None:
        super().__init__(timeline, tracee, deadline)
        self._name, self._kind, self._caller = name, KINDS[name], caller
        self.ends_on_stop = name in FRAGILE_WAITS and name != "io_pgetevents"

    def _enter(self) -> None:
        if self._name in _SLEEPS:
            registers.set_number(self._thread, NUMBERS["pause"])
        else:
            endless = -1 if self._kind.unit == _MILLISECOND else 0
            registers.set_argument(self._thread, self._kind.place, endless)

    def _leave(self, result: int) -> bool:
        name, kind, thread, arguments = self._name, self._kind, self._thread, self._caller.arguments
        if name in _SLEEPS:
            registers.set_number(thread, NUMBERS[name])
        else:
            registers.set_argument(thread, kind.place, arguments[kind.place])
        is_interrupted = result in _INTERRUPTED
        is_over = self._has_expired or not is_interrupted
        if kind.left_at is not None and not (name in _SLEEPS and is_over):
            self._write_time_left(arguments[kind.left_at])
        if is_interrupted and self._has_expired:
            self._time_out()
        elif is_interrupted and not (kind.restarts or self._is_lock()):
            registers.set_result(thread, -ERESTARTNOHAND)
        return is_over

    def _is_lock(self) -> bool:
        """The futex calls that lock for priority inheritance never give EINTR."""
        return self._name == "futex" and self._caller.arguments[1] & _FUTEX_COMMAND not in (0, 9)

    def _write_time_left(self, address: int) -> None:
        if address and self._kind.clock(self._caller) is None:
            left = max(0, int(self._deadline) - self._timeline.now())
            with contextlib.suppress(OSError):
                self._caller.write(address, readings.packed(left, self._kind.unit))

    def _time_out(self) -> None:
        kind, caller = self._kind, self._caller
        registers.set_result(self._thread, kind.expired)
        if self._name in _SELECTS:  # an interrupted one has left its sets as they were
            nothing = bytes(min((caller.integer(0) + 63) // 64 * 8, 4096))
            for address in filter(None, caller.arguments[1:4]):
                caller.write(address, nothing)
        if kind.mask_at is not None and caller.arguments[kind.mask_at]:
            self._tracee.interrupt()  # the kernel puts the old mask back on its way to a signal


class _SocketWait(_Wait):
    """The socket's true timeout stays in force, so the call is made again if that comes first."""

    ends_on_stop = True

    def __init__(self, timeline: Timeline, tracee: Tracee, seconds: float, expired: int) -> None:
        super().__init__(timeline, tracee, timeline.now() + round(seconds * SECOND))
        self._seconds, self._expired, self._began = seconds, expired, 0.0

    def _enter(self) -> None:
        self._began = time.monotonic()

    def _leave(self, result: int) -> bool:
        has_waited = time.monotonic() - self._began > self._seconds / 2  # or it does not block
        if result in _INTERRUPTED or (has_waited and result in (self._expired, -errno.EALREADY)):
            is_over = self._has_expired
            registers.set_result(self._thread, self._expired if is_over else -ERESTARTNOHAND)
            return is_over
        return True
