"""Passing descriptors between us and a stopped thread, over a socket.

Docker's profile forbids pidfd_getfd without SYS_PTRACE. There a thread sends us the descriptor of a
watched call, and then makes the call again.
"""

import contextlib
import errno
import os
import socket
import struct
from functools import partial

from fusetty.host.memory import copy_descriptor
from fusetty.run.calls import files
from fusetty.run.calls.watches import Caller, Copy, Later, NewFd, Outcome, Watch, WatchedCall
from fusetty.run.loop import Loop
from fusetty.run.tracer import errands
from fusetty.run.tracer.tracee import Puppet, Steps

_MSGHDR = struct.Struct("32xQQ8x")  # control and controllen
_RIGHTS = struct.Struct("Qiii4x")  # a cmsghdr with one descriptor
_KEPT = 1  # seconds. A signal handler may never return to the call, and a copy keeps a port open.


def hand_over(puppet: Puppet, descriptor: NewFd, scratch: int) -> Steps[int]:
    """Return the thread's number for the descriptor, or -errno."""
    caller, received = Caller(puppet.stop.thread, ()), -1
    try:
        fd, ours = yield from errands.connect_to_us(puppet, scratch)
    except OSError as error:
        return -(error.errno or errno.EIO)
    with ours, contextlib.suppress(OSError):
        socket.send_fds(ours, [b"."], [descriptor.fd])
        _write_message(caller, scratch, -1)
        yield from puppet.call("recvmsg", fd, scratch, socket.MSG_DONTWAIT)
        *_, received = _RIGHTS.unpack(caller.read(scratch + _MSGHDR.size, _RIGHTS.size))
    if received < 0:
        yield from puppet.call("close", fd)
        return -errno.EMFILE
    number = fd if descriptor.number is None else descriptor.number  # the socket's is the lowest
    flags = os.O_CLOEXEC if descriptor.close_on_exec else 0
    result = yield from puppet.call("dup3", received, number, flags)
    for spare in {fd, received} - {number}:
        yield from puppet.call("close", spare)
    return result


def can_copy_descriptors() -> bool:
    """Whether this host allows pidfd_getfd."""
    with files.closing(os.open(os.devnull, os.O_RDONLY)) as fd:
        try:
            os.close(copy_descriptor(os.getpid(), fd))
        except OSError:
            return False
    return True


class SentCopies:
    """The descriptors that threads have sent us, each until its call comes again."""

    def __init__(self, errands: errands.Errands, loop: Loop) -> None:
        self._errands, self._loop = errands, loop
        self._sent: dict[tuple[int, ...], Copy | None] = {}  # None if the thread could not

    def answer(self, watch: Watch, request: WatchedCall) -> Outcome | Later:
        """Answer as the watch does, once the thread has sent the descriptor that it needs."""
        key, fd = (request.thread, *request.arguments[:3]), request.integer(0)
        if key in self._sent:
            request.copy = self._sent.pop(key)
        elif watch.copies and watch.copies(request) and (tracee := self._errands.able(key[0])):
            return errands.send_on(tracee, partial(self._fetch, key, fd))
        return watch.answer(request)

    def _fetch(self, key: tuple[int, ...], fd: int, puppet: Puppet, scratch: int) -> Steps[None]:
        copy = None
        with contextlib.suppress(OSError):
            theirs, ours = yield from errands.connect_to_us(puppet, scratch)
            with ours, contextlib.suppress(OSError):
                _write_message(Caller(puppet.stop.thread, ()), scratch, fd)
                yield from puppet.call("sendmsg", theirs, scratch, socket.MSG_NOSIGNAL)
                copy = next(map(Copy, socket.recv_fds(ours, 1, 1)[1]), None)
            yield from puppet.call("close", theirs)
        self._sent[key] = copy
        self._loop.call_after(_KEPT, partial(self._sent.pop, key, None))


def _write_message(caller: Caller, at: int, fd: int) -> None:
    """A msghdr with no data, and with this descriptor or room for one."""
    rights = _RIGHTS.pack(socket.CMSG_LEN(4), socket.SOL_SOCKET, socket.SCM_RIGHTS, fd)
    caller.write(at, _MSGHDR.pack(at + _MSGHDR.size, _RIGHTS.size) + rights)
