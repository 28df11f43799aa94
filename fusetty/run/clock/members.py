"""The launcher's side of host/clock.py: servers, and those who hold the clock to the true rate."""

import fcntl
import mmap
import os
import socket
from functools import partial

from fusetty.host import messages, processes
from fusetty.host.clock import CALLER, DEADLINE, MARK, MESSAGE, NEVER, Question
from fusetty.host.log import ignored, ignoring
from fusetty.host.pidfd import pidfd_open
from fusetty.host.syscalls import NUMBERS, libc
from fusetty.run.calls.watches import Argument, NewFd, Outcome, Watch, WatchedCall
from fusetty.run.clock.process_table import ProcessTable
from fusetty.run.clock.timeline import LAST, Deadline, Timeline
from fusetty.run.loop import Loop

_CLOEXEC, _ALLOW_SEALING = 1, 2
_ADD_SEALS, _SEAL_SHRINK = 1033, 2


class Page:
    """The time, in memory that the command's tree and the servers share."""

    def __init__(self) -> None:
        self.fd = libc.syscall(NUMBERS["memfd_create"], b"fusetty-clock", _CLOEXEC | _ALLOW_SEALING)
        os.ftruncate(self.fd, mmap.PAGESIZE)
        fcntl.fcntl(self.fd, _ADD_SEALS, _SEAL_SHRINK)
        self.words = memoryview(mmap.mmap(self.fd, 0)).cast("q")


class Members:
    """`servers` has the pids of those that the command has started."""

    def __init__(
        self, loop: Loop, timeline: Timeline, table: ProcessTable, page: Page, front: socket.socket
    ) -> None:
        self._front = front
        self._loop, self._timeline, self._table, self._page = loop, timeline, table, page
        self.servers: set[int] = set()
        self.devices: set[int] = set()  # of all servers' mounts; a descriptor may outlast one

    def watches(self) -> list[Watch]:
        """For the listener."""
        return [
            Watch("clock_getres", self._answer, (Argument(0, MARK),)),
            # A thread that waits for such I/O looks asleep, although a disk is working for it.
            Watch("io_submit", lambda call: self._hold_for(processes.process_of(call.thread))),
        ]

    def channel(self) -> int:
        """A descriptor for one server's Membership."""
        ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        ours.setblocking(False)
        socket.send_fds(ours, [b"."], [self._page.fd])
        timer = self._timeline.timer(partial(_wake, ours))
        self._loop.add_reader(ours.fileno(), partial(self._hear, ours, timer))
        return theirs.detach()

    def _answer(self, request: WatchedCall) -> Outcome:
        question = request.arguments[1]
        if question == Question.RATE:
            return int(bool(self._timeline.holders))
        if question == Question.HOLD:
            ours, theirs = (end.detach() for end in socket.socketpair())
            self._hold_until_readable(ours, ours)
            return NewFd(theirs, close_on_exec=True)
        if question == Question.JOIN:
            self.servers.add(pid := processes.process_of(request.thread))
            self._table.add(pid, is_ours=True)
            return NewFd(self.channel(), close_on_exec=True)
        if question == Question.PAGE:
            return NewFd(os.dup(self._page.fd), close_on_exec=True)
        if question in (Question.QUICK_RUN, Question.EXACT_RUN):
            is_exact = question == Question.EXACT_RUN
            self._timeline.oversleeping.begin_run(request.arguments[2], is_exact)
            return 0
        if question == Question.END_RUN:
            return int(self._timeline.oversleeping.end_run())
        if question == Question.SIBLING:
            for_front, for_asker = socket.socketpair()
            with for_front, for_asker:
                messages.send(self._front, "sibling", fds=[for_front.fileno()])
                return NewFd(for_asker.detach(), close_on_exec=True)
        return None

    def _hear(self, server: socket.socket, timer: Deadline, _events: int) -> None:
        try:
            message = server.recv(MESSAGE.size)
        except ConnectionError:
            message = b""
        if len(message) < MESSAGE.size:
            timer.cancel()
            self._loop.remove_reader(server.fileno())
            server.close()
            return
        kind, number = MESSAGE.unpack(message)
        if kind == DEADLINE:
            self._timeline.start(timer, LAST if number == NEVER else number, is_timeout=False)
        elif kind == CALLER:
            self._meet_caller(number)
        else:
            self.devices.add(number)

    def _meet_caller(self, thread: int) -> None:
        """A process from outside that opens a node holds the clock for as long as it lives."""
        if thread in self._table.processes or processes.tracer_of(thread) == os.getpid():
            return
        if (pid := processes.process_of(thread)) not in self._table.processes:
            self._hold_for(pid)

    def _hold_for(self, pid: int) -> None:
        if ("process", pid) not in self._timeline.holders:
            with ignoring(OSError):
                self._hold_until_readable(("process", pid), pidfd_open(pid))

    def _hold_until_readable(self, holder: object, fd: int) -> None:
        def release(_events: int) -> None:
            self._timeline.release(holder)
            self._loop.remove_reader(fd)
            os.close(fd)

        self._timeline.hold(holder)
        self._loop.add_reader(fd, release)


def _wake(server: socket.socket) -> None:
    try:
        server.send(b".")
    except OSError as error:  # the server has gone, or has yet to read earlier wake-ups
        ignored(error)
