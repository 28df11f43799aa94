"""Passing descriptors between us and a stopped thread, over a socket.

Docker's profile forbids pidfd_getfd without SYS_PTRACE. There a thread sends us the descriptor of a
watched call, and then makes the call again.
"""

import errno
import logging
import os
import socket
import struct
from functools import partial

from fusetty.errors import refusal
from fusetty.host import processes, sockets
from fusetty.host.log import ignoring
from fusetty.host.memory import copy_descriptor
from fusetty.host.ptrace import Steps
from fusetty.run.calls import files
from fusetty.run.calls.watches import Copy, Later, NewFd, Outcome, Watch, WatchedCall
from fusetty.run.loop import Loop
from fusetty.run.tracer.injection import Injection, Injector, inject

log = logging.getLogger(__name__)

_MSGHDR = struct.Struct("32xQQ8x")  # control and controllen
_RIGHTS = struct.Struct("Qiii4x")  # a cmsghdr with one descriptor
_KEPT = 1  # seconds. A signal handler may never return to the call, and a copy keeps a port open.


def hand_over(descriptor: NewFd, injection: Injection) -> Steps[int]:
    """Return the thread's number for the descriptor, or -errno."""
    received = -1
    try:
        fd, ours = yield from _connect_to_us(injection)
    except OSError as error:
        return -(error.errno or errno.EIO)
    with ours, ignoring(OSError):
        socket.send_fds(ours, [b"."], [descriptor.fd])
        yield from injection.call("recvmsg", fd, _message(injection, -1), socket.MSG_DONTWAIT)
        rights = injection.read(injection.scratch + _MSGHDR.size, _RIGHTS.size)
        received = _RIGHTS.unpack(rights)[-1]
    if received < 0:
        yield from injection.call("close", fd)
        return -errno.EMFILE
    number = fd if descriptor.number is None else descriptor.number  # the socket's is the lowest
    flags = os.O_CLOEXEC if descriptor.close_on_exec else 0
    result = yield from injection.call("dup3", received, number, flags)
    for spare in {fd, received} - {number}:
        yield from injection.call("close", spare)
    return result


def can_copy_descriptors() -> bool:
    """Whether this host allows pidfd_getfd."""
    with files.closing(os.open(os.devnull, os.O_RDONLY)) as fd:
        try:
            os.close(copy_descriptor(os.getpid(), fd))
        except OSError as error:
            log.debug("pidfd_getfd is forbidden (%s), so threads send us descriptors", error)
            return False
    return True


class SentCopies:
    """The descriptors that threads have sent us, each until its call comes again."""

    def __init__(self, injector: Injector, loop: Loop) -> None:
        self._injector, self._loop = injector, loop
        self._sent: dict[tuple[int, ...], Copy | None] = {}  # None if the thread could not

    def answer(self, watch: Watch, request: WatchedCall) -> Outcome | Later:
        """Answer as the watch does, once the thread has sent the descriptor that it needs."""
        key, fd = (request.thread, *request.arguments[:3]), request.integer(0)
        if key in self._sent:
            request.copy = self._sent.pop(key)
        elif watch.copies and watch.copies(request) and (tracee := self._injector.able(key[0])):
            return inject(tracee, partial(self._fetch, key, fd))
        return watch.answer(request)

    def _fetch(self, key: tuple[int, ...], fd: int, injection: Injection) -> Steps[None]:
        copy = None
        with ignoring(OSError):
            theirs, ours = yield from _connect_to_us(injection)
            with ours, ignoring(OSError):
                message = _message(injection, fd)
                yield from injection.call("sendmsg", theirs, message, socket.MSG_NOSIGNAL)
                copy = next(map(Copy, socket.recv_fds(ours, 1, 1)[1]), None)
            yield from injection.call("close", theirs)
        self._sent[key] = copy
        self._loop.call_after(_KEPT, partial(self._sent.pop, key, None))


def _message(injection: Injection, fd: int) -> int:
    """The address of a msghdr with no data, and with this descriptor or room for one."""
    at = injection.scratch
    rights = _RIGHTS.pack(socket.CMSG_LEN(4), socket.SOL_SOCKET, socket.SCM_RIGHTS, fd)
    injection.write(at, _MSGHDR.pack(at + _MSGHDR.size, _RIGHTS.size) + rights)
    return at


def _connect_to_us(injection: Injection) -> Steps[tuple[int, socket.socket]]:
    """Give the thread a socket, and return its number and our end. This may raise OSError."""
    thread, kind = injection.thread, socket.SOCK_SEQPACKET | socket.SOCK_CLOEXEC
    if (fd := (yield from injection.call("socket", socket.AF_UNIX, kind, 0))) < 0:
        raise refusal(-fd)
    with ignoring(OSError), sockets.listen(f"thread-{thread}") as listener:
        listener.setblocking(False)
        path = listener.getsockname()
        try:
            try:  # this way serves also a thread that has changed its user or its root
                with socket.socket(fileno=injection.copy_descriptor(fd)) as theirs:
                    theirs.connect(path)
            except PermissionError:
                address = struct.pack("H", socket.AF_UNIX) + path.encode()
                injection.write(injection.scratch, address)
                yield from injection.call("connect", fd, injection.scratch, len(address))
            ours = sockets.accept(listener)
        finally:
            os.unlink(path)
        if sockets.peer_of(ours).pid in (os.getpid(), processes.process_of(thread)):
            ours.setblocking(False)
            return fd, ours
        ours.close()
    yield from injection.call("close", fd)
    raise refusal(errno.EIO)
