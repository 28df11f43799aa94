"""Having a thread make system calls of our choosing, and leaving no trace of them."""

import errno
import logging
from collections.abc import Callable, Mapping

from fusetty.host import processes, ptrace, registers
from fusetty.host.ptrace import ALL_SIGNALS, ERESTARTNOINTR, RESTARTS, Steps, SystemCall
from fusetty.host.syscalls import NUMBERS
from fusetty.run.calls.watches import Caller, Outcome
from fusetty.run.tracer.states import State
from fusetty.run.tracer.tracee import Script, Tracee

log = logging.getLogger(__name__)

_RED_ZONE, _SCRATCH_SIZE = 128, 256


class Injection(Caller):
    """The scope in which calls are injected, in place of `call` or else of the thread's next.

    With a `call`, the thread must be past it. Signals are blocked meanwhile. However the scope
    ends, registers, stack and signal mask are put back. The thread's own call then returns
    `result`, or is made again if that is None. After an error it fails with EIO.
    """

    def __init__(self, tracee: Tracee, call: SystemCall | None = None) -> None:
        super().__init__(tracee.thread, ())
        self.result: int | None = None
        self._tracee, self._call = tracee, call
        self._own_mask = self._mask = ptrace.signal_mask(self.thread)
        self._borrowed: tuple[int, bytes] | None = None

    def __enter__(self) -> "Injection":
        self._set_mask(ALL_SIGNALS)
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is GeneratorExit:
            return  # the thread has gone, and after an exec its number is another program's
        result = -errno.EIO if kind else self.result
        self._set_mask(self._own_mask)
        if self._call and (result is None or result in RESTARTS):
            registers.aim_at(self.thread, self._call)
        elif self._call and result is not None:
            registers.return_from(self.thread, self._call._replace(result=result))
        if self._borrowed:
            self.write(*self._borrowed)

    def skip_own_call(self) -> Script:
        """Without a `call`, do this first: run to the entry of the next, and past it unmade."""
        while not self._tracee.at_entry:
            yield
        self._call = self._tracee.call
        registers.set_number(self.thread, -1)
        yield

    @property
    def scratch(self) -> int:
        """The address of 256 bytes of the thread's stack, which may be used."""
        if not self._borrowed:
            address = registers.stack_pointer(self.thread) - _RED_ZONE - _SCRATCH_SIZE & ~15
            self._borrowed = address, self.read(address, _SCRATCH_SIZE)
        return self._borrowed[0]

    def call(self, name: str, *arguments: int) -> Steps[int]:
        """Make a call that no signal can end, and return its result."""
        yield from self._enter(name, arguments, ALL_SIGNALS)
        return (yield from self._finish(name))

    def wait(self, name: str, *arguments: int, signal: int = 0) -> Steps[int]:
        """Make a call that signals can end, with `signal` pending if that is given.

        The ignored signals that have come so far are discarded first.
        """
        ignored = processes.signals(self.thread).ignored
        yield from self._enter(name, arguments, self._own_mask | ALL_SIGNALS & ~ignored)
        self._set_mask(self._own_mask)
        self._tracee.pass_signal(signal)
        return (yield from self._finish(name))

    def _enter(self, name: str, arguments: tuple[int, ...], mask: int) -> Script:
        assert self._call
        self._set_mask(mask)
        registers.aim_at(self.thread, SystemCall(NUMBERS[name], arguments, self._call.address))
        while not (yield).at_call:
            pass

    def _finish(self, name: str) -> Steps[int]:
        yield
        assert self._tracee.call
        log.debug("thread %d: injected %s gives %d", self.thread, name, self._tracee.call.result)
        return self._tracee.call.result

    def _set_mask(self, mask: int) -> None:
        if mask != self._mask:  # setting it would also undo the mask of a call like epoll_pwait
            ptrace.set_signal_mask(self.thread, mask)
            self._mask = mask


# Makes calls in the scope. It returns the result of the thread's own call, or None to have it made.
Work = Callable[[Injection], Steps[int | None]]


def in_place_of_call(tracee: Tracee, work: Work) -> Script:
    """Do the work at the call whose entry the thread is at, or else at its next."""
    with Injection(tracee) as injection:
        yield from injection.skip_own_call()
        injection.result = yield from work(injection)


def inject(tracee: Tracee, work: Work) -> Outcome:
    """Answer the thread's watched call with the result, and it does the work in its place."""
    is_held = tracee.state is State.HELD
    tracee.schedule(in_place_of_call(tracee, work))
    return None if is_held else -ERESTARTNOINTR


class Injector:
    """Knows which threads may be given calls to make."""

    def __init__(self, tracees: Mapping[int, Tracee]) -> None:
        self._tracees = tracees
        self._our_filters = 0

    def note_filters(self, command: int, to_come: int) -> None:
        """Before the command runs: the seccomp filters that it has, and so many more, are ours."""
        self._our_filters = processes.status_of(command, "Seccomp_filters") + to_come

    def able(self, thread: int) -> Tracee | None:
        """Not one that is busy, nor one with a filter of its own, which might kill it for ours."""
        tracee = self._tracees.get(thread)
        if not tracee or tracee.state not in (State.FREE, State.HELD) or tracee.is_wanted:
            return None
        if processes.status_of(thread, "Seccomp_filters") > self._our_filters:
            log.debug("thread %d has a seccomp filter of its own, so we inject nothing", thread)
            return None
        return tracee
