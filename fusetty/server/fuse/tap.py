"""Answers requests straight on the FUSE descriptor, and leaves a few rare ones to pyfuse3."""

import errno
import logging
import os
from collections.abc import Callable
from functools import partial
from os import O_APPEND
from pathlib import Path

from fusetty.engine.calls import READABLE, WRITABLE, Opening, nothing
from fusetty.engine.clock import Clock
from fusetty.host import processes
from fusetty.host.ptrace import SystemCall
from fusetty.model import abi
from fusetty.server.devices.nodes import Directory
from fusetty.server.fuse import protocol as p
from fusetty.server.fuse.callers import Callers
from fusetty.server.fuse.channel import (
    AppendCall,
    Channel,
    FuseCall,
    IoctlCall,
    OpenCall,
    ReadCall,
    WriteCall,
    ignore_if_gone,
)
from fusetty.server.fuse.closes import Closes
from fusetty.server.fuse.controls import Controls
from fusetty.server.fuse.drains import Drains, SerialWriteCall, is_serial
from fusetty.server.fuse.files import File, Files
from fusetty.server.fuse.fionread import Fionread
from fusetty.server.fuse.ioctl import Ioctls
from fusetty.server.fuse.names import Names
from fusetty.server.fuse.opens import Opens
from fusetty.server.fuse.protocol import (
    HEADER,
    HEADER_SIZE,
    READ,
    READ_LOCKOWNER,
    READ_WRITE,
    WRITE,
)
from fusetty.server.fuse.proxies import Proxies
from fusetty.server.fuse.relay import Relay
from fusetty.server.fuse.restarts import Restarts

log = logging.getLogger(__name__)

_unpack, _DATA_AT = READ_WRITE.unpack_from, READ_WRITE.size


class Tap:
    def __init__(self, fd: int, directory: Path, root: Directory, clock: Clock) -> None:
        self.channel = channel = Channel(fd)
        self.relay, self.proxies = Relay(channel), Proxies(clock)
        self._files = Files(channel)
        self.buffer, self.dirty = channel.buffer, self._files.dirty
        self.restarts, self._closes = Restarts(channel, self.proxies), Closes(clock)
        self._ioctls = Ioctls(self.proxies, self.restarts)
        self._drains, self._proxy_of = Drains(self.restarts, clock), self.proxies.by_process
        self._callers = callers = Callers(self.proxies, self.restarts, clock)
        self.names = names = Names(channel, self._files, callers, directory, root, clock)
        self._rewinder, self._inodes = names.rewinder, names.inodes
        self._opens = Opens(self._files, names.lookups, callers)
        self._controls = Controls(channel, root, names.announcer)
        self._last_written = self._last_writer = 0
        self.is_streaming = False  # the last two writes were to one file
        # Each returns False to leave the request to pyfuse3.
        self._handlers: dict[int, Callable[[int, int, int], bool]] = {
            p.POLL: self._poll,
            p.IOCTL: self._ioctl,
            p.READ: self._read_control,
            p.WRITE: self._write_control,
            p.OPEN: self._open,
            p.RELEASE: self._release,
            p.INTERRUPT: self._interrupt,
            p.FSYNC: self._fsync,
            p.FALLOCATE: self._fallocate,
            **names.handlers,
        }

    def handle(self, length: int) -> None:
        """Deal with the request that is in the buffer. Reads and writes come first, for speed."""
        buffer = self.buffer
        opcode, unique, inode, pid, number, offset, size, io_flags, flags = _unpack(buffer)
        if (opcode != READ and opcode != WRITE) or (file := self._files.get(number)) is None:
            self._handle_other(opcode, unique, inode, pid, length)
            return
        call: FuseCall
        try:
            if opcode == WRITE:
                self.is_streaming = number == self._last_written
                self._last_written, self._last_writer = number, pid
                if self._proxy_of and is_serial(file):  # a launcher is always a proxy
                    call = SerialWriteCall(self.channel, unique, pid, flags)
                    call.file, call.tell_launcher = file, self._drains.tell_launcher
                    outgrow = partial(self._outgrow, file.fionread, offset)
                    call.before_reply = outgrow if flags & O_APPEND else nothing
                elif flags & O_APPEND:
                    call = AppendCall(self.channel, unique, pid, flags)
                    call.outgrow = partial(self._outgrow, file.fionread, offset)
                else:
                    call = WriteCall(self.channel, unique, pid, flags)
                file.handle.write(call, buffer[_DATA_AT:length].tobytes())
            else:
                if pid == self._last_writer:  # it cannot write on while it reads
                    self.is_streaming = False
                # An offset marks a later piece of a large read, which must not wait for more.
                call = ReadCall(self.channel, unique, pid, os.O_NONBLOCK if offset else flags)
                if io_flags & file.plain_read:
                    file.handle.read(call, size)
                elif io_flags & READ_LOCKOWNER:
                    self._callers.begin_knowing(call, partial(_first_read, file, call, size))
                else:
                    call.fail(errno.EINVAL)  # the page cache is asking, for mmap or sendfile
        except Exception as error:
            call.fail_with(error)
        if not call.done:
            self.channel.waiting[unique] = call

    def goes_on_writing(self) -> bool:
        """Whether the request in the buffer is a write to the same file as the last one."""
        opcode, _, _, _, number, *_ = _unpack(self.buffer)
        return bool(opcode == WRITE and number == self._last_written)

    def flush(self) -> None:
        """Bring FIONREAD up to date, and only then let callers go."""
        if self._rewinder.holding:
            return
        dirty, channel = self.dirty, self.channel
        while dirty:
            watch = dirty.pop()
            # FIONREAD cannot fail after a hangup, so it leads to the read that tells of one.
            count, has_dead = watch.source.readable() or watch.newest.dead, watch.oldest.dead
            for fionread in watch.fionreads:
                if count != fionread.count or fionread.stale or has_dead != fionread.has_dead:
                    fionread.has_dead = has_dead
                    fionread.publish(count)
            if watch.polled:
                self._files.wake_pollers(watch)
        outbox = channel.outbox
        while outbox:
            message = outbox.popleft()
            try:
                if isinstance(message, bytes):
                    os.write(channel.fd, message)
                else:
                    os.writev(channel.fd, message)
            except OSError as error:
                ignore_if_gone(error)

    def has_clients(self) -> bool:
        return len(self._files) > len(self._proxy_of)

    def _handle_other(self, opcode: int, unique: int, inode: int, pid: int, length: int) -> None:
        handler = self._handlers.get(opcode)
        try:
            if not (handler and handler(unique, inode, pid)):
                self.relay.submit(self.buffer[:length].tobytes())
        except Exception:
            log.exception("bug while serving process %d, which gets EIO", pid)
            self.channel.refuse(unique, errno.EIO)

    def _start(self, call: FuseCall, action: Callable[[], object]) -> bool:
        self.channel.waiting[call.unique] = call
        call.attempt(action)
        return True

    def _outgrow(self, fionread: Fionread, offset: int) -> None:
        fionread.pass_size(offset)
        self._files.refresh(fionread)

    def _open(self, unique: int, inode: int, pid: int) -> bool:
        (flags,) = p.U32.unpack_from(self.buffer, HEADER_SIZE)
        if not (stream := self._inodes.stream(inode)):
            self._controls.open(unique, self._inodes.nodes.get(inode), flags)
            return True
        _, _, _, uid, gid, _ = HEADER.unpack_from(self.buffer)
        call = OpenCall(self.channel, unique, pid, flags)
        return self._start(call, partial(self._opens.open, call, *stream, Opening(flags, uid, gid)))

    def _release(self, unique: int, inode: int, pid: int) -> bool:
        (number,) = p.U64.unpack_from(self.buffer, HEADER_SIZE)
        if number in self._files:
            file = self._files.remove(number)
            self._drains.closed(file)
            if seconds := file.handle.close_time():
                self._closes.note(file.opener, seconds)
        else:
            self._controls.close(number)
        self.channel.reply(unique)
        return True

    def _read_control(self, unique: int, inode: int, pid: int) -> bool:
        *_, number, offset, size, _, _ = _unpack(self.buffer)
        self._controls.read(unique, number, offset, size)
        return True

    def _write_control(self, unique: int, inode: int, pid: int) -> bool:
        *_, number, _, size, _, _ = _unpack(self.buffer)
        data = self.buffer[_DATA_AT:][:size].tobytes()
        self.is_streaming = False  # the write must have had its whole effect when it returns
        self._closes.after(unique, pid, partial(self._controls.write, unique, number, data))
        return True

    def _poll(self, unique: int, inode: int, pid: int) -> bool:
        # Never left to pyfuse3: one ENOSYS would switch poll off for the whole mount.
        number, key, flags, events = p.POLL_IN.unpack_from(self.buffer, HEADER_SIZE)
        mask, file = READABLE | WRITABLE, self._files.get(number)
        if file:
            mask = self._files.poll(file, key, events, flags & p.POLL_SCHEDULE_NOTIFY)
        self.channel.outbox.append(p.OUT_U32.pack(24, 0, unique, mask))
        return True

    def _ioctl(self, unique: int, inode: int, pid: int) -> bool:
        number, flags, command, value, size = p.IOCTL_IN.unpack_from(self.buffer, HEADER_SIZE)
        call, file = IoctlCall(self.channel, unique, pid), self._files.get(number)
        if not file and command == abi.WHY_REFUSED:
            call.give = bytes
            call.finish(self._controls.why_refused(number))
            return True
        if not file:
            call.fail(errno.ENOTTY)
            return True
        if command == abi.AWAIT_DRAIN:
            return self._start(call, partial(self._drains.before_close, call, file, bool(value)))
        data = self.buffer[HEADER_SIZE + p.IOCTL_IN.size :][:size].tobytes()
        compat = flags & p.IOCTL_COMPAT
        return self._start(
            call, lambda: self._ioctls.perform(call, file.handle, command, value, data, compat)
        )

    def _interrupt(self, unique: int, inode: int, pid: int) -> bool:
        (interrupted,) = p.U64.unpack_from(self.buffer, HEADER_SIZE)
        if call := self.channel.waiting.get(interrupted):
            self._callers.interrupt(call)
        self._closes.cut_short(interrupted)
        return True

    def _fsync(self, unique: int, inode: int, pid: int) -> bool:
        if inode in self._inodes.fionreads:
            self.channel.refuse(unique, errno.EINVAL)  # as a terminal does
        else:
            self.channel.reply(unique)
        return True

    def _fallocate(self, unique: int, inode: int, pid: int) -> bool:
        self.channel.refuse(unique, errno.ENODEV)  # on ENOSYS, libc would write zeros instead
        return True


def _first_read(file: File, call: ReadCall, size: int, seen: SystemCall | None) -> None:
    """A splice would move the file's offset, which the kernel takes off FIONREAD."""
    if seen and processes.is_splice(seen):
        call.fail(errno.EINVAL)
    else:
        file.plain_read = READ_LOCKOWNER
        file.handle.read(call, size)
