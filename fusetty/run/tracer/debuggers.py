"""Making way for gdb, strace and the sanitizers. A thread has only one tracer."""

import errno
import logging
import os
import struct
from functools import partial

from fusetty.host import launcher, messages, processes, ptrace
from fusetty.host.log import ignoring
from fusetty.host.ptrace import ERESTARTNOINTR, ERESTARTSYS
from fusetty.host.registers import END_CALL_TAKES_STOPS, machine
from fusetty.run.calls.watches import LATER, Argument, Later, Outcome, Watch, WatchedCall
from fusetty.run.loop import Loop
from fusetty.run.tracer.injection import Injection, inject
from fusetty.run.tracer.interruptions import is_on_node
from fusetty.run.tracer.states import State
from fusetty.run.tracer.threads import Tracer
from fusetty.run.tracer.tracee import Script

log = logging.getLogger(__name__)

_PATIENCE = 5  # seconds. A thread that has exited, or waits in vfork, does not stop.


class Debuggers:
    """Watches the ptrace calls of the programs below us."""

    def __init__(self, tracer: Tracer, loop: Loop) -> None:
        self._tracer, self._loop = tracer, loop
        self._mended: set[int] = set()  # debuggers that are about to make their call again

    def watches(self) -> list[Watch]:
        """For the listener."""
        found = [Watch("ptrace", self._trace_me, (Argument(0, ptrace.TRACEME),))]
        for kind in (ptrace.ATTACH, ptrace.SEIZE):
            found.append(Watch("ptrace", self._attach, (Argument(0, kind),)))
        if not END_CALL_TAKES_STOPS:  # the debugger would see those stops
            with_signal = Argument(3, 0, equal=False)
            for kind in (ptrace.CONT, ptrace.DETACH):
                found.append(Watch("ptrace", self._resume, (Argument(0, kind),)))
            for kind in (ptrace.SYSCALL, ptrace.SINGLESTEP):
                found.append(Watch("ptrace", self._resume, (Argument(0, kind), with_signal)))
        return found

    def _trace_me(self, request: WatchedCall) -> Outcome:
        if not (tracee := self._tracer.tracees.get(request.thread)):
            return None
        is_released = self._tracer.release(tracee)
        return None if tracee.state is State.HELD or not is_released else -ERESTARTNOINTR

    def _attach(self, request: WatchedCall) -> Later | None:
        target = self._target(request)
        if target == request.thread:
            return None
        if not (tracee := self._tracer.tracees.get(target)):
            return request.in_thread(partial(_ask_another_launcher, target))
        waiting = [request]

        def go_on() -> None:
            if waiting:
                waiting.pop().finish(None)

        if not self._tracer.release(tracee, go_on):
            return None
        self._loop.call_after(_PATIENCE, go_on)
        return LATER

    def _resume(self, request: WatchedCall) -> Outcome:
        """A debugger has stopped a thread, perhaps in a node's read, and now resumes it.

        That read would fail with EINTR, where a terminal's goes on. Only the debugger may change
        the thread's registers, so we inject the ptrace calls that do so into the debugger.
        """
        target, debugger = self._target(request), self._tracer.tracees.get(request.thread)
        if request.arguments[0] == ptrace.DETACH:
            self._tracer.promised.discard(target)
        if not debugger or request.thread in self._mended:
            self._mended.discard(request.thread)
            return None
        call = processes.current_call(target)
        if not call or call.number < 0 or debugger.state not in (State.FREE, State.HELD):
            return None
        if self._tracer.watches.find(call.number, call.arguments):
            wrong, right = -ERESTARTSYS, -ERESTARTNOINTR
        elif is_on_node(target, call):
            wrong, right = -errno.EINTR, -ERESTARTSYS
        else:
            return None
        return inject(debugger, partial(self._change_result, request.integer(1), wrong, right))

    def _change_result(self, target: int, wrong: int, right: int, debugger: Injection) -> Script:
        self._mended.add(debugger.thread)
        with ignoring(PermissionError):
            place, word = 8 * machine.RESULT, debugger.scratch
            failed = yield from debugger.call("ptrace", ptrace.PEEKUSER, target, place, word)
            if not failed and debugger.read(word, 8) == struct.pack("q", wrong):
                yield from debugger.call("ptrace", ptrace.POKEUSER, target, place, right)

    def _target(self, request: WatchedCall) -> int:
        """The thread that a ptrace call names, by its number in our pid namespace."""
        theirs, number = _pid_namespace(request.thread), request.integer(1)
        if theirs == _pid_namespace(os.getpid()):
            return number
        for thread in self._tracer.tracees:
            with ignoring(OSError):
                is_theirs = _pid_namespace(thread) == theirs
                if is_theirs and processes.status_of(thread, "NSpid") == number:
                    return thread
        return 0


def _pid_namespace(thread: int) -> str:
    return os.readlink(f"/proc/{thread}/ns/pid")


def _ask_another_launcher(target: int, _request: WatchedCall) -> None:
    if connection := launcher.ask_tracer("release", target):
        with connection:
            connection.settimeout(_PATIENCE)
            verb, arguments, _ = messages.receive(connection)
            if verb == messages.REFUSED and arguments[1] == errno.EPERM:
                log.warning("a debugger cannot attach to thread %d: %s", target, arguments[0])
