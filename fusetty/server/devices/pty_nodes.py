"""The two ways to get a pty, and the `tty` node. Nothing is built until a master is opened."""

import contextlib
import errno
import grp
import heapq
import os
from collections.abc import Callable
from pathlib import Path

from fusetty.engine.calls import Call, Opening
from fusetty.errors import refusal
from fusetty.host import processes
from fusetty.model import device_numbers
from fusetty.server.devices.nodes import Directory, Link, StreamNode
from fusetty.tty.pty import Master
from fusetty.tty.sessions import Sessions

UNIX98_LIMIT = 4096  # Linux's default for kernel.pty.max

MakePty = Callable[[int], Master]  # given the device number of its slave


class BsdMaster:
    def __init__(self, make: MakePty, slave_rdev: int) -> None:
        self._make, self.slave_rdev = make, slave_rdev
        self.pty: Master | None = None

    def open(self, call: Call, opening: Opening) -> None:
        if self.pty:
            raise refusal(errno.EIO)
        self.pty = self._make(self.slave_rdev)
        self.pty.on_gone.append(self._gone)
        self.pty.open(call, opening)

    def _gone(self) -> None:
        self.pty = None


class BsdSlave:
    def __init__(self, master: BsdMaster) -> None:
        self._master = master

    def open(self, call: Call, opening: Opening) -> None:
        if not self._master.pty:
            raise refusal(errno.EIO)
        self._master.pty.slave.open(call, opening)


class Multiplexer:
    """ptmx."""

    def __init__(self, make: MakePty, pts: Directory, mode: int) -> None:
        self._make, self._slaves, self._mode = make, pts.children, mode
        self._freed: list[int] = []  # a heap, since the lowest number is given first
        self._group = _tty_group()

    def open(self, call: Call, opening: Opening) -> None:
        if len(self._slaves) >= UNIX98_LIMIT:
            raise refusal(errno.ENOSPC)
        number = heapq.heappop(self._freed) if self._freed else len(self._slaves)
        rdev = device_numbers.unix98_slave(number)
        pty = self._make(rdev)
        pty.end.number, pty.end.locks_slave = number, True
        node = self._slaves[str(number)] = StreamNode(pty.slave, self._mode, rdev)
        node.uid, node.gid = opening.uid, opening.gid if self._group is None else self._group
        pty.on_gone.append(lambda: self._slaves.pop(str(number)))
        pty.on_gone.append(lambda: heapq.heappush(self._freed, number))
        pty.open(call, opening)


def _tty_group() -> int | None:
    """The group of Linux's slaves, if we are root and our user namespace has that group."""
    with contextlib.suppress(KeyError, OSError):
        gid = grp.getgrnam("tty").gr_gid
        for line in Path("/proc/self/gid_map").read_text().splitlines():
            first, _, count = map(int, line.split())
            if first <= gid < first + count and not os.geteuid():
                return gid
    return None


def way_to_controlling_terminal(pid: int) -> str:
    """Where /dev/tty leads under `fusetty run`, which keeps the host's in /dev/.host."""
    process = processes.describe(pid)
    return "/dev/.host/tty" if process and process.kernel_terminal else "tty"


def for_other_users(root: Directory) -> Directory:
    """What /dev/ptmx and /dev/tty need. A launcher binds it where only root can enter the mount."""
    directory = Directory(0o755, permanent=True)
    directory.children = {name: root.children[name] for name in ("ptmx", "tty", ".tty")}
    directory.children["pts"] = Link(lambda pid: "/dev/pts")
    return directory


class ControllingTerminal:
    """tty."""

    def __init__(self, sessions: Sessions) -> None:
        self._sessions = sessions

    def open(self, call: Call, opening: Opening) -> None:
        self._sessions.reap()
        jobs = self._sessions.jobs_of(call.pid)
        if not jobs:
            raise refusal(errno.ENXIO)
        call.nonblocking = True  # there is no wait for carrier this way
        jobs.device.open(call, opening)
