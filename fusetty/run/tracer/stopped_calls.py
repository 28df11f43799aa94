"""Answering a watched call at ptrace's stop, on a host where we can have no listener."""

import errno
import os
import socket
import struct
from collections.abc import Callable, Sequence

from fusetty.host.ptrace import Stop
from fusetty.run.calls import files
from fusetty.run.calls.watches import Caller, Descriptor, Outcome, Request
from fusetty.run.tracer.registers import Registers, signals_blocked
from fusetty.run.tracer.tracee import Puppet, Script, Steps

_MSGHDR = struct.Struct("32xQQ8x")  # control and controllen
_RIGHTS = struct.Struct("16xi4x")  # a cmsghdr with one descriptor


class StoppedCall(Request):
    __slots__ = ("_on_finish",)

    def __init__(
        self, thread: int, arguments: Sequence[int], on_finish: Callable[[Outcome], object]
    ) -> None:
        super().__init__(thread, arguments)
        self._on_finish = on_finish

    def finish(self, outcome: Outcome) -> None:
        self._on_finish(outcome)


def answer(outcome: int | Descriptor, entry: Stop) -> Script:
    registers = Registers(entry.thread)
    registers.skip()
    puppet = Puppet(registers, (yield entry))
    if isinstance(outcome, Descriptor):
        with files.closing(outcome.fd), signals_blocked(entry.thread):
            outcome = yield from _hand_over(puppet, outcome, registers.scratch)
    registers.return_with(outcome)
    return puppet.stop


def _hand_over(puppet: Puppet, descriptor: Descriptor, scratch: int) -> Steps[int]:
    """The thread makes a socket, receives the descriptor on it, and puts that in its place."""
    caller = Caller(puppet.stop.thread, ())
    fd = yield from puppet.call("socket", socket.AF_UNIX, socket.SOCK_DGRAM, 0)
    if fd < 0:
        return fd
    try:
        with socket.socket(fileno=caller.copy_descriptor(fd)) as theirs:
            theirs.bind("")  # any free name, so that it can send to itself
            theirs.connect(theirs.getsockname())
            socket.send_fds(theirs, [b"."], [descriptor.fd])
        rights_at = scratch + _MSGHDR.size
        caller.write(scratch, _MSGHDR.pack(rights_at, _RIGHTS.size) + _RIGHTS.pack(-1))
        yield from puppet.call("recvmsg", fd, scratch, socket.MSG_DONTWAIT)
        (received,) = _RIGHTS.unpack(caller.read(rights_at, _RIGHTS.size))
    except OSError:
        received = -1
    if received < 0:
        yield from puppet.call("close", fd)
        return -errno.EMFILE
    number = fd if descriptor.number is None else descriptor.number
    flags = os.O_CLOEXEC if descriptor.close_on_exec else 0
    result = yield from puppet.call("dup3", received, number, flags)
    for spare in {fd, received} - {number}:
        yield from puppet.call("close", spare)
    return result
