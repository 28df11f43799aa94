"""Answers on their way to the kernel, and the calls that make them."""

import errno
import os
from collections import deque
from collections.abc import Callable

from fusetty.engine.calls import ERESTARTSYS, Call, Handle
from fusetty.engine.waits import blame
from fusetty.server.fuse.protocol import IOCTL_OUT, MAX_WRITE, OUT, OUT_U32

_LARGE = 1024  # bytes


class Channel:
    """Replies wait in `outbox` until FIONREAD is up to date, so no caller sees an old count."""

    restart: Callable[["FuseCall", bytes], None]  # sends a reply after which the call starts again

    def __init__(self, fd: int) -> None:
        self.fd = fd
        self.buffer = memoryview(bytearray(MAX_WRITE + 8192))  # holds the request in hand
        self.outbox: deque[bytes | tuple[bytes, bytes]] = deque()
        self.waiting: dict[int, FuseCall] = {}

    def reply(self, unique: int, body: bytes = b"") -> None:
        self.outbox.append(OUT.pack(16 + len(body), 0, unique) + body)

    def refuse(self, unique: int, code: int) -> None:
        self.outbox.append(OUT.pack(16, -code, unique))

    def send(self, message: bytes) -> None:
        try:
            os.write(self.fd, message)
        except OSError as error:
            ignore_if_gone(error)


def ignore_if_gone(error: OSError) -> None:
    """The caller, the inode or the whole mount may have gone by the time we write."""
    if error.errno not in (errno.ENOENT, errno.ENODEV):
        raise error


class FuseCall(Call):
    __slots__ = ("channel", "unique")

    def __init__(self, channel: Channel, unique: int, pid: int, flags: int = 0) -> None:
        self.channel = channel
        self.unique = unique
        self.pid = pid
        self.nonblocking = flags & os.O_NONBLOCK != 0
        self.done = False
        self.on_interrupt = None

    def settle(self) -> bool:
        """True the first time."""
        if self.done:
            return False
        self.done = True
        self.channel.waiting.pop(self.unique, None)
        return True

    def fail(self, code: int) -> None:
        if not self.settle():
            return
        if code in (errno.EINTR, ERESTARTSYS):
            self.channel.restart(self, OUT.pack(16, -errno.EINTR, self.unique))
        else:
            self.channel.refuse(self.unique, code)

    def attempt(self, action: Callable[[], object]) -> None:
        try:
            action()
        except Exception as error:
            self.fail_with(error)

    def fail_with(self, error: Exception) -> None:
        if isinstance(error, OSError) and error.errno:
            self.fail(error.errno)
        else:
            blame(self)
        if self.on_interrupt:  # take it out of whatever queue it had joined
            self.on_interrupt(self)


class ReadCall(FuseCall):
    __slots__ = ()

    def finish(self, result: bytes) -> None:
        if not self.done:  # settle(), spelled out for speed
            self.done, channel = True, self.channel
            channel.waiting.pop(self.unique, None)
            header = OUT.pack(16 + (size := len(result)), 0, self.unique)
            # Joining is quicker than writev for a few bytes, and slower for many.
            channel.outbox.append(header + result if size < _LARGE else (header, result))


class WriteCall(FuseCall):
    __slots__ = ()

    def finish(self, result: int) -> None:
        if not self.done:  # settle(), spelled out for speed
            self.done, channel = True, self.channel
            channel.waiting.pop(self.unique, None)
            # Input that finds its reader waiting needs no stores. A small writer is likely to read
            # an answer next, so it goes first; a large one would write again, so it goes last.
            reply = OUT_U32.pack(24, 0, self.unique, result)
            if result < _LARGE:
                channel.outbox.appendleft(reply)
            else:
                channel.outbox.append(reply)


class AppendCall(WriteCall):
    """The kernel adds what is appended to the inode's size, unless we outgrow that first."""

    __slots__ = ("outgrow",)
    outgrow: Callable[[], object]

    def finish(self, result: int) -> None:
        self.outgrow()
        super().finish(result)


class OpenCall(FuseCall):
    __slots__ = ("register",)
    register: Callable[[Handle], bytes]

    def finish(self, result: Handle) -> None:
        if self.settle():
            self.channel.reply(self.unique, self.register(result))
        else:
            result.close()


class IoctlCall(FuseCall):
    __slots__ = ("give",)
    # Puts the result where it goes, and returns what the reply carries, or None if it will `reply`.
    give: Callable[[bytes], bytes | None]

    def finish(self, result: bytes) -> None:
        if not self.done:
            try:
                carried = self.give(result) if result else b""
            except OSError as error:
                self.fail(error.errno or errno.EIO)
            else:
                self.settle()
                if carried is not None:
                    self.channel.reply(self.unique, IOCTL_OUT.pack(0) + carried)

    def fail(self, code: int) -> None:
        if self.settle():
            self.reply(code)

    def reply(self, code: int) -> None:
        """End a settled call with that errno, or with 0."""
        if not code:
            self.channel.reply(self.unique, IOCTL_OUT.pack(0))
        elif code < ERESTARTSYS:
            self.channel.refuse(self.unique, code)
        else:  # only an ioctl's result can carry a restart back to the kernel
            header = OUT.pack(OUT.size + IOCTL_OUT.size, 0, self.unique)
            self.channel.restart(self, header + IOCTL_OUT.pack(-code))
