"""Having a thread fetch for us what the host will not let us take from it."""

import contextlib
import errno
import os
import socket
import struct
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

from fusetty.errors import refusal
from fusetty.host import processes, sockets
from fusetty.host.ptrace import ERESTARTNOINTR, Stop
from fusetty.run.calls.watches import Caller, Outcome
from fusetty.run.tracer.registers import Registers, call_stop, signals_blocked
from fusetty.run.tracer.tracee import Puppet, Script, Steps, Tracee

# Makes calls through the puppet. It is given the address of some memory that it may use. If it
# returns a number, that is the result of the thread's own call, which is otherwise made again.
Errand = Callable[[Puppet, int], Steps[int | None]]


class Errands:
    """Knows which threads can be sent on one."""

    def __init__(self, tracees: Mapping[int, Tracee]) -> None:
        self._tracees = tracees
        self._our_filters = 0

    def note_filters(self, command: int, to_come: int) -> None:
        """Before the command runs: the seccomp filters that it has, and so many more, are ours."""
        self._our_filters = _count_filters(command) + to_come

    def able(self, thread: int) -> Tracee | None:
        """Not one that is busy, nor one with a filter of its own, which might kill it for ours."""
        tracee = self._tracees.get(thread)
        if not tracee or tracee.script or tracee.next_script or tracee.on_release:
            return None
        return tracee if _count_filters(thread) <= self._our_filters else None


def send_on(tracee: Tracee, errand: Errand) -> Outcome:
    """Answer the thread's watched call with the result, and it runs the errand in its place."""
    tracee.next_script = partial(_run, errand)
    if tracee.parked:
        return None
    tracee.interrupt()
    return -ERESTARTNOINTR


def connect_to_us(puppet: Puppet, scratch: int) -> Steps[tuple[int, socket.socket]]:
    """Give the thread a socket, and return its number and our end. This may raise OSError."""
    caller = Caller(thread := puppet.stop.thread, ())
    kind = socket.SOCK_SEQPACKET | socket.SOCK_CLOEXEC
    if (fd := (yield from puppet.call("socket", socket.AF_UNIX, kind, 0))) < 0:
        raise refusal(-fd)
    with contextlib.suppress(OSError), sockets.listen(f"thread-{thread}") as listener:
        listener.setblocking(False)
        path = listener.getsockname()
        try:
            try:  # this way serves also a thread that has changed its user or its root
                with socket.socket(fileno=caller.copy_descriptor(fd)) as theirs:
                    theirs.connect(path)
            except PermissionError:
                caller.write(scratch, address := struct.pack("H", socket.AF_UNIX) + path.encode())
                yield from puppet.call("connect", fd, scratch, len(address))
            ours = sockets.accept(listener)
        finally:
            os.unlink(path)
        if sockets.peer_of(ours).pid in (os.getpid(), processes.process_of(thread)):
            ours.setblocking(False)
            return fd, ours
        ours.close()
    yield from puppet.call("close", fd)
    raise refusal(errno.EIO)


def _count_filters(thread: int) -> int:
    after = Path(f"/proc/{thread}/status").read_bytes().partition(b"\nSeccomp_filters:")[2]
    return int(after.split()[0]) if after else 0


def _run(errand: Errand, stop: Stop) -> Script:
    with signals_blocked(stop.thread):
        while not (stop.at_call and (entry := call_stop(stop.thread)).entering):
            stop = yield stop
        registers = Registers(stop.thread)
        registers.skip()
        puppet = Puppet(registers, (yield stop))
        if (result := (yield from errand(puppet, registers.scratch))) is None:
            registers.call_next(entry.value, ())
        else:
            registers.return_with(result)
    return puppet.stop
