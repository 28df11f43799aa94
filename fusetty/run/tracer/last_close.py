"""Making the last close of a serial port wait for its output, as on Linux.

While a server says that a port has a backlog, we follow the calls of the processes that have a port
open. Before a call that closes a port's last descriptor, the thread makes an ioctl that waits.
"""

import contextlib
import os
from collections.abc import Iterable

from fusetty.host import processes, ptrace
from fusetty.host.ptrace import Stop
from fusetty.host.syscalls import NAMES, NUMBERS
from fusetty.model import abi, device_numbers
from fusetty.run.calls import files
from fusetty.run.calls.watches import Caller
from fusetty.run.loop import Loop
from fusetty.run.tracer.errands import Errands
from fusetty.run.tracer.guide import Guide
from fusetty.run.tracer.registers import CallStop, Registers, call_stop, signals_blocked
from fusetty.run.tracer.threads import Tracer
from fusetty.run.tracer.tracee import INTERRUPTED, Puppet, Script, Tracee, until_call_stop

_RENEWAL = 0.25  # seconds between two searches for processes that have a port open
_CLOSE_RANGE_CLOEXEC = 4
_CLOSING_CALLS = {"close", "dup2", "dup3", "close_range", "exit_group"}


class LastCloses(Guide):
    """Call `begin_backlog` and `end_backlog` in pairs."""

    def __init__(self, tracer: Tracer, errands: Errands, loop: Loop) -> None:
        self._tracer, self._errands, self._loop = tracer, errands, loop
        self._backlogs, self._is_renewing = 0, False
        self._inherited = set(_ports_of(os.getpid()).values())  # whoever started us has these too
        self._has_waited: set[int] = set()  # threads that are about to make their call again

    def begin_backlog(self) -> None:
        """From its return, no last close of a port goes unseen."""
        self._backlogs += 1
        self._follow_holders()

    def end_backlog(self) -> None:
        """Threads run freely again when the last has ended."""
        self._backlogs -= 1
        if not self._backlogs:
            for tracee in self._tracer.tracees.values():
                tracee.may_close_last = False

    def forked(self, parent: int, child: int) -> None:
        if self._backlogs and self._tracer.tracees[parent].is_followed():
            with contextlib.suppress(ProcessLookupError):  # it may have come and gone already
                ptrace.interrupt(child)
                new = Tracee(child, followed=self._tracer.answers_calls)
                self._tracer.tracees.setdefault(child, new).follow_closes()

    def executed(self, pid: int) -> None:
        if self._backlogs:
            self._follow_if_holder(pid)

    def ended(self, thread: int) -> None:
        self._has_waited.discard(thread)

    def lead(self, tracee: Tracee, stop: Stop, at: CallStop) -> Script | None:
        if not (self._backlogs or self._has_waited) or NAMES.get(at.value) not in _CLOSING_CALLS:
            return None
        if tracee.thread in self._has_waited:
            self._has_waited.remove(tracee.thread)
            return None
        with contextlib.suppress(OSError):
            if (fds := self._last_of(tracee.thread, at)) and self._errands.able(tracee.thread):
                return self._wait(tracee, stop, at.value, fds)
        return None

    def _follow_if_holder(self, process: int) -> None:
        with contextlib.suppress(OSError):
            is_holder = bool(_ports_of(process))
            for tracee in self._tracer.process_of(process):
                if is_holder:
                    tracee.follow_closes()
                else:
                    tracee.may_close_last = False

    def _follow_holders(self) -> None:
        for process in self._processes():
            self._follow_if_holder(process)
        if not self._is_renewing:
            self._is_renewing = True
            self._loop.call_after(_RENEWAL, self._renew)

    def _renew(self) -> None:
        self._is_renewing = False
        if self._backlogs:
            self._follow_holders()

    def _processes(self) -> set[int]:
        return set(map(processes.process_of, self._tracer.tracees))

    def _last_of(self, thread: int, at: CallStop) -> list[int]:
        """A descriptor for each port that the call would leave open in none of our processes."""
        if not (closed := _ports_of(thread, _closed_by(Caller(thread, at.arguments), at.value))):
            return []
        last = {port: fd for fd, port in closed.items() if port not in self._inherited}
        own = processes.process_of(thread)
        for process in self._processes():
            with contextlib.suppress(FileNotFoundError, ProcessLookupError, PermissionError):
                for fd, port in _ports_of(process).items():
                    if process != own or fd not in closed:
                        last.pop(port, None)
        return list(last.values())

    def _wait(self, tracee: Tracee, stop: Stop, number: int, fds: list[int]) -> Script:
        """A signal ends the wait, and the output is lost. An exiting process takes none."""
        thread, registers = tracee.thread, Registers(tracee.thread)
        registers.skip()
        puppet, is_exit = Puppet(registers, (yield stop)), NAMES[number] == "exit_group"
        while fds:
            with signals_blocked(thread):
                registers.call_next(NUMBERS["ioctl"], (fds[-1], abi.AWAIT_DRAIN, 0))
                entry = yield from until_call_stop(puppet.stop)
            with signals_blocked(thread) if is_exit else contextlib.nullcontext():
                puppet.stop = yield from until_call_stop(entry)
                pending, ignored = tracee.signals()[:2]
            if call_stop(thread).value not in INTERRUPTED or tracee.on_release:
                fds.pop()
            elif pending & ~ignored:
                with signals_blocked(thread):
                    yield from puppet.call("ioctl", fds.pop(), abi.AWAIT_DRAIN, 1)
        registers.call_next(number, ())
        self._has_waited.add(thread)
        return puppet.stop


def _closed_by(caller: Caller, number: int) -> Iterable[int]:
    name, (first, second, third) = NAMES[number], map(caller.integer, range(3))
    if name == "close":
        return [first]
    if name in ("dup2", "dup3"):
        return [second] if first != second else []
    if name == "exit_group":  # its other threads would run on while this one waits
        is_alone = len(os.listdir(f"/proc/{caller.thread}/task")) == 1
        return _descriptors(caller.thread) if is_alone else []
    closed = range(0) if third & _CLOSE_RANGE_CLOEXEC else range(first % 2**32, second % 2**32 + 1)
    return [fd for fd in _descriptors(caller.thread) if fd in closed]


def _descriptors(thread: int) -> list[int]:
    return list(map(int, os.listdir(f"/proc/{thread}/fd")))


def _ports_of(thread: int, among: Iterable[int] | None = None) -> dict[int, int]:
    """The descriptors that may be of serial ports, with their device numbers."""
    found = {}
    for fd in _descriptors(thread) if among is None else among:
        with contextlib.suppress(OSError):
            rdev = files.behind(thread, fd).node
            if rdev is not None and device_numbers.may_be_serial(rdev):
                found[fd] = rdev
    return found
