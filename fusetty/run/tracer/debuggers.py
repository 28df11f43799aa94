"""Making way for gdb, strace and the sanitizers. A thread has only one tracer."""

import contextlib
import errno
import os
import struct
from functools import partial
from pathlib import Path

from fusetty.host import launcher
from fusetty.host.ptrace import ERESTARTNOINTR, ERESTARTSYS, Stop
from fusetty.host.syscalls import NUMBERS
from fusetty.run.calls.watches import LATER, Argument, Later, Outcome, Watch, WatchedCall
from fusetty.run.loop import Loop
from fusetty.run.tracer.interruptions import is_on_node
from fusetty.run.tracer.registers import IS_X86, Registers, call_stop, signals_blocked
from fusetty.run.tracer.threads import Tracer
from fusetty.run.tracer.tracee import Puppet, Script

_TRACEME, _PEEKUSER, _POKEUSER, _CONT, _SINGLESTEP, _ATTACH, _DETACH = 0, 3, 6, 7, 9, 16, 17
_SYSCALL, _SEIZE = 24, 0x4206
_RAX = 80  # in struct user
_PATIENCE = 5  # seconds. A thread that has exited, or waits in vfork, does not stop.


class Debuggers:
    def __init__(self, tracer: Tracer, loop: Loop) -> None:
        self._tracer, self._loop = tracer, loop
        self._mended: set[int] = set()  # debuggers that are about to make their call again

    def watches(self) -> list[Watch]:
        found = [Watch("ptrace", self._trace_me, (Argument(0, _TRACEME),))]
        found += (Watch("ptrace", self._attach, (Argument(0, kind),)) for kind in (_ATTACH, _SEIZE))
        if IS_X86:
            with_signal = Argument(3, 0, equal=False)
            found += (
                Watch("ptrace", self._resume, (Argument(0, kind),)) for kind in (_CONT, _DETACH)
            )
            found += (
                Watch("ptrace", self._resume, (Argument(0, kind), with_signal))
                for kind in (_SYSCALL, _SINGLESTEP)
            )
        return found

    def _trace_me(self, request: WatchedCall) -> Outcome:
        if not (tracee := self._tracer.tracees.get(request.thread)):
            return None
        self._tracer.release(tracee, lambda: None)
        return None if tracee.parked else -ERESTARTNOINTR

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

        self._tracer.release(tracee, go_on)
        self._loop.call_after(_PATIENCE, go_on)
        return LATER

    def _resume(self, request: WatchedCall) -> Outcome:
        """The debugger's tracee may be leaving a call that we would mend. Only it can, for us."""
        target, debugger = self._target(request), self._tracer.tracees.get(request.thread)
        if request.arguments[0] == _DETACH:
            self._tracer.promised.discard(target)
        if not debugger or request.thread in self._mended:
            self._mended.discard(request.thread)
            return None
        words = Path(f"/proc/{target}/syscall").read_text().split()
        if len(words) < 7:
            return None
        number, arguments = int(words[0]), tuple(int(word, 16) for word in words[1:7])
        if self._tracer.watches.find(number, arguments):
            change = -ERESTARTSYS, -ERESTARTNOINTR
        elif is_on_node(target, number, arguments):
            change = -errno.EINTR, -ERESTARTSYS
        else:
            return None
        debugger.next_script = partial(self._change_result, request, *change)
        if debugger.parked:
            return None
        debugger.interrupt()
        return -ERESTARTNOINTR

    def _change_result(self, request: WatchedCall, wrong: int, right: int, stop: Stop) -> Script:
        thread, target = request.thread, request.integer(1)
        with signals_blocked(thread):
            while not (stop.at_call and call_stop(thread).entering):
                stop = yield stop
            registers = Registers(thread)
            registers.skip()
            puppet = Puppet(registers, (yield stop))
            failed = yield from puppet.call("ptrace", _PEEKUSER, target, _RAX, registers.scratch)
            with contextlib.suppress(PermissionError):
                if not failed and request.read(registers.scratch, 8) == struct.pack("q", wrong):
                    yield from puppet.call("ptrace", _POKEUSER, target, _RAX, right)
            registers.call_next(NUMBERS["ptrace"], ())
        self._mended.add(thread)
        return puppet.stop

    def _target(self, request: WatchedCall) -> int:
        """The thread that a ptrace call names, by its number in our pid namespace."""
        theirs, number = _pid_namespace(request.thread), request.integer(1)
        if theirs == _pid_namespace(os.getpid()):
            return number
        for thread in self._tracer.tracees:
            with contextlib.suppress(OSError):
                if _pid_namespace(thread) == theirs and _status(thread, "NSpid")[-1] == number:
                    return thread
        return 0


def _pid_namespace(thread: int) -> str:
    return os.readlink(f"/proc/{thread}/ns/pid")


def _status(thread: int, field: str) -> list[int]:
    after = Path(f"/proc/{thread}/status").read_bytes().partition(f"\n{field}:".encode())[2]
    return [int(word) for word in after.partition(b"\n")[0].split()]


def _ask_another_launcher(target: int, _request: WatchedCall) -> None:
    if connection := launcher.ask_tracer("release", target):
        with connection:
            connection.settimeout(_PATIENCE)
            connection.recv(1)
