"""Making the last close of a serial port wait for its output, as on Linux.

While a server says that a port has a backlog, we follow the calls of the processes that have a port
open. Before a call that closes a port's last descriptor, the thread makes an ioctl that waits.
"""

import logging
import os
from collections.abc import Iterable
from functools import partial

from fusetty.host import processes
from fusetty.host.log import ignoring
from fusetty.host.ptrace import INTERRUPTED
from fusetty.host.syscalls import NAMES
from fusetty.model import abi, device_numbers
from fusetty.run.calls import files
from fusetty.run.calls.watches import Caller
from fusetty.run.loop import Loop
from fusetty.run.tracer.hooks import Hooks
from fusetty.run.tracer.injection import Injection, Injector, in_place_of_call
from fusetty.run.tracer.threads import Tracer
from fusetty.run.tracer.tracee import Follow, Script, Tracee

log = logging.getLogger(__name__)

_RENEWAL = 0.25  # seconds between two searches for processes that have a port open
_CLOSE_RANGE_CLOEXEC = 4
_CLOSING_CALLS = {"close", "dup2", "dup3", "close_range", "exit_group"}


class LastCloses(Hooks):
    """Call `begin_backlog` and `end_backlog` in pairs."""

    def __init__(self, tracer: Tracer, injector: Injector, loop: Loop) -> None:
        self._tracer, self._injector, self._loop = tracer, injector, loop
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
                tracee.unfollow(Follow.LAST_CLOSE)

    def executed(self, pid: int) -> None:
        if self._backlogs:
            self._follow_if_holder(pid)

    def ended(self, thread: int) -> None:
        self._has_waited.discard(thread)

    def on_call(self, tracee: Tracee) -> Script | None:
        if not (self._backlogs or self._has_waited) or not (call := tracee.call):
            return None
        if (name := NAMES.get(call.number, "")) not in _CLOSING_CALLS:
            return None
        if tracee.thread in self._has_waited:
            self._has_waited.remove(tracee.thread)
            return None
        with ignoring(OSError):
            fds = self._last_of(name, Caller(tracee.thread, call.arguments))
            if fds and self._injector.able(tracee.thread):
                log.debug("thread %d: %s waits for the output of %s", tracee.thread, name, fds)
                return in_place_of_call(tracee, partial(self._wait, tracee, name, fds))
        return None

    def _follow_if_holder(self, process: int) -> None:
        with ignoring(OSError):
            is_holder = bool(_ports_of(process))
            for tracee in self._tracer.process_of(process):
                if is_holder:
                    tracee.follow(Follow.LAST_CLOSE)
                else:
                    tracee.unfollow(Follow.LAST_CLOSE)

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

    def _last_of(self, name: str, caller: Caller) -> list[int]:
        """A descriptor for each port that the call would leave open in none of our processes."""
        if not (closed := _ports_of(caller.thread, _closed_by(name, caller))):
            return []
        last = {port: fd for fd, port in closed.items() if port not in self._inherited}
        own = processes.process_of(caller.thread)
        for process in self._processes():
            with ignoring(FileNotFoundError, ProcessLookupError, PermissionError):
                for fd, port in _ports_of(process).items():
                    if process != own or fd not in closed:
                        last.pop(port, None)
        return list(last.values())

    def _wait(self, tracee: Tracee, name: str, fds: list[int], injection: Injection) -> Script:
        """A signal ends the wait, and the output is lost. An exiting process takes none."""
        make = injection.call if name == "exit_group" else injection.wait
        while fds:
            result = yield from make("ioctl", fds[-1], abi.AWAIT_DRAIN, 0)
            if result not in INTERRUPTED or tracee.is_wanted:
                fds.pop()
            elif processes.signals(tracee.thread).disturbing:
                yield from injection.call("ioctl", fds.pop(), abi.AWAIT_DRAIN, 1)
        self._has_waited.add(tracee.thread)


def _closed_by(name: str, caller: Caller) -> Iterable[int]:
    first, second, third = map(caller.integer, range(3))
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
        with ignoring(OSError):
            rdev = files.behind(thread, fd).node
            if rdev is not None and device_numbers.may_be_serial(rdev):
                found[fd] = rdev
    return found
