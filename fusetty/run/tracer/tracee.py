"""One traced thread, and the scripts that lead it through several stops."""

import contextlib
import errno
import signal
import time
from collections.abc import Callable, Generator
from typing import NamedTuple, TypeVar

from fusetty.host import ptrace
from fusetty.host.memory import OpenMemory
from fusetty.host.processes import read_quietly
from fusetty.host.ptrace import ERESTARTNOHAND, ERESTARTNOINTR, ERESTARTSYS, Stop, SystemCall
from fusetty.host.syscalls import NUMBERS
from fusetty.run.tracer.registers import IS_X86, Registers, call_stop

Result = TypeVar("Result")
# A script yields the stop to resume from and gets the next, with every call's entry and exit.
Steps = Generator[Stop, Stop, Result]
Script = Steps[Stop]  # it returns the stop to resume from when it is over

FOR_GOOD = float("inf")
INTERRUPTED = {-errno.EINTR, -ERESTARTSYS, -ERESTARTNOINTR, -ERESTARTNOHAND}
_IGNORED_BY_DEFAULT = sum(
    1 << number - 1 for number in (signal.SIGCHLD, signal.SIGCONT, signal.SIGURG, signal.SIGWINCH)
)


class Signals(NamedTuple):
    """Masks, in which bit 0 is signal 1."""

    pending: int  # and not blocked
    ignored: int


class Tracee:
    def __init__(self, thread: int, followed: bool) -> None:
        self.thread = thread
        self.followed_until = FOR_GOOD if followed else 0.0
        self.may_close_last = False  # it has a port open while one has a backlog: follow it
        self.nudged = False  # we have interrupted it only to begin following it
        self.script: Script | None = None
        self.next_script: Callable[[Stop], Script] | None = None  # to begin at its next stop
        self.parked = False  # at a call's entry, until the call is answered
        self.memory: OpenMemory | None = None  # kept open, if the process is not dumpable
        self.stops = 0
        self.stopped_by_job_control = False
        self.call_began: float | None = None  # if we saw its entry
        self.wait_began: float | None = None  # its latest fragile wait, if it makes any
        self.latest_call = (-1, 0)  # its number and first argument
        self.in_node_call = False  # which the server is about to end with EINTR
        self.stat_result_at = 0  # of a stat of a node, to be disguised at its next stop
        self.on_release: list[Callable[[], object]] = []  # if any, another tracer wants it

    def interrupt(self) -> None:
        with contextlib.suppress(OSError):  # it has died, as we shall hear
            ptrace.interrupt(self.thread)

    def interrupted_call(self) -> SystemCall | None:
        """On aarch64 EINTR replaces the first argument, so only a call that we saw is found."""
        number, first = self.latest_call
        call = ptrace.interrupted_call(self.thread, first)
        return (
            call
            if call and (IS_X86 or call.result != -errno.EINTR or call.number == number)
            else None
        )

    def follow(self, seconds: float) -> None:
        """Have it stop at every call, for at least so long."""
        if not self.is_followed():
            self.nudged = True
            self.interrupt()
        self.followed_until = max(self.followed_until, time.monotonic() + seconds)

    def follow_closes(self) -> None:
        """The same, until `may_close_last` is cleared."""
        self.follow(0)
        self.may_close_last = True

    def is_followed(self) -> bool:
        """Whether it stops at every call."""
        return self.may_close_last or time.monotonic() < self.followed_until

    def signals(self) -> Signals:
        own, shared, blocked, ignored, caught = self._signal_masks()
        return Signals((own | shared) & ~blocked, ignored | _IGNORED_BY_DEFAULT & ~caught)

    def has_handler(self, number: int) -> bool:
        """For this signal."""
        return bool(self._signal_masks()[-1] >> number - 1 & 1)

    def _signal_masks(self) -> list[int]:
        words = read_quietly(f"/proc/{self.thread}/status").rpartition(b"\nSigPnd:")[2].split()
        return [int(word, 16) for word in words[:9:2]]

    def woke_for_nothing(self, stop: Stop) -> bool:
        """Whether an untraced thread would have slept through the cause of this stop."""
        if stop.by_job_control or self.on_release:
            return False
        return not stop.signal or bool(self.signals().ignored >> stop.signal - 1 & 1)


def without_signal(stop: Stop) -> Stop:
    return Stop(stop.thread, ptrace.INTERRUPTED)


def leave_alone(tracee: Tracee, stop: Stop) -> Script:
    """Keep a call's result as it is, whichever other signals come before it has returned."""
    while not (stop.at_call or tracee.on_release):
        stop = yield stop
    return stop


def until_call_stop(stop: Stop) -> Script:
    stop = yield stop
    while not stop.at_call:
        stop = yield stop
    return stop


class Puppet:
    """Makes calls in a thread that is at a call's exit, with its signals blocked."""

    def __init__(self, registers: Registers, stop: Stop) -> None:
        self._registers, self.stop = registers, stop

    def call(self, name: str, *arguments: int) -> Steps[int]:
        self._registers.call_next(NUMBERS[name], arguments)
        for _entry_then_exit in range(2):
            self.stop = yield from until_call_stop(self.stop)
        return call_stop(self.stop.thread).value
