"""Finding open files that time must wait for: real serial ports, TCP sockets and kernel ptys."""

import ctypes
import fcntl
import os
import select
import socket
import stat
import struct
import tty
from collections.abc import Callable, Container
from dataclasses import dataclass, field

from fusetty.host.log import ignored, ignoring
from fusetty.host.memory import copy_descriptor
from fusetty.host.syscalls import libc
from fusetty.model.settings import INT
from fusetty.run.calls import files
from fusetty.run.clock.process_table import ProcessTable

_DEVICE = struct.Struct("136xII")  # in a statx
_BASIC_STATS = 0x7FF
_KERNEL_PTMX, _FIRST_8250 = os.makedev(5, 2), os.makedev(4, 64)
_PTY_MAJORS = range(136, 144)
_SERIAL_MAJORS = (166, 188, 204)  # ttyACM, ttyUSB, and the UARTs of systems on a chip
_ESTABLISHED, _LISTENING = 1, 10
_SIOCOUTQNSD = 0x894B


@dataclass
class _Open:
    """What one process had open, when it had used this much processor time."""

    as_of: int
    has_real_port: bool = False
    ptys: dict[int, int] = field(default_factory=dict)  # descriptors, with their devices
    tcp: list[int] = field(default_factory=list)  # descriptors


class Outside:
    """`devices` are those of the mounts that are on the clock.

    `on_blind` is called if this host does not let us look into a TCP socket.
    """

    def __init__(
        self, table: ProcessTable, devices: Container[int], on_blind: Callable[[], object]
    ) -> None:
        self._table, self._devices, self._on_blind = table, devices, on_blind
        self._open: dict[int, _Open] = {}
        self._statx = ctypes.create_string_buffer(256)
        self._pty: tuple[int, int] | None = None
        self._pty_counter: int | None = None
        self._number_of_ptys = b""
        with ignoring(OSError):  # now, while /dev is the host's
            self._pty = os.openpty()
            tty.setraw(self._pty[1])
            self._pty_counter = os.open("/proc/sys/kernel/pty/nr", os.O_RDONLY)
        self.has_kernel_pty = False

    def needs_true_rate(self) -> bool:
        """Look at the descriptors of all who have run since the last look."""
        known, self._open = self._open, {}
        for pid, process in self._table.processes.items():
            with ignoring(OSError):
                if not process.is_ours:
                    ran, seen = process.processor_time(), known.get(pid)
                    self._open[pid] = seen if seen and seen.as_of == ran else self._list(pid, ran)
        everyone = self._open.values()
        self.has_kernel_pty = any(_KERNEL_PTMX in each.ptys.values() for each in everyone)
        return any(each.has_real_port for each in everyone) or self._tcp_needs_true_rate()

    def has_number_of_ptys_changed(self) -> bool:
        """On the whole machine. It is a cheap hint that a program may have opened one."""
        before = self._number_of_ptys
        if self._pty_counter is not None:
            self._number_of_ptys = os.pread(self._pty_counter, 16, 0)
        return self._number_of_ptys != before

    def wait_for_kernel_ptys(self) -> None:
        """A kernel thread delivers a pty's bytes, and a poll of the receiving side waits for it.

        The masters come last, since a slave may echo.
        """
        sides = [(pid, *pty) for pid, each in self._open.items() for pty in each.ptys.items()]
        for pid, fd, device in sorted(sides, key=lambda side: side[2] == _KERNEL_PTMX):
            try:
                if (file := files.behind(pid, fd)).rdev == device and file.node is None:
                    with files.closing(copy_descriptor(pid, fd)) as copy:
                        (poll := select.poll()).register(copy, select.POLLIN)
                        poll.poll(0)
            except PermissionError:
                if self._pty:  # a byte that we send now seldom overtakes theirs
                    os.write(self._pty[0], b".")
                    os.read(self._pty[1], 1)
            except OSError as error:  # it has been closed
                ignored(error)

    def _list(self, pid: int, ran: int) -> _Open:
        found = _Open(ran)
        for fd in map(int, os.listdir(f"/proc/{pid}/fd")):
            link = files.link_to(pid, fd)
            if libc.statx(0, link, files.AT_STATX_DONT_SYNC, _BASIC_STATS, self._statx):
                continue
            file = files.from_statx(self._statx)
            if file.node is not None:
                device = os.makedev(*_DEVICE.unpack_from(self._statx))
                found.has_real_port |= device not in self._devices
            elif stat.S_ISCHR(file.mode):
                if file.rdev == _KERNEL_PTMX or os.major(file.rdev) in _PTY_MAJORS:
                    found.ptys[fd] = file.rdev
                found.has_real_port |= _is_serial(file.rdev)
            elif stat.S_ISSOCK(file.mode):
                with ignoring(OSError):
                    if os.getxattr(link, "system.sockprotoname").startswith(b"TCP"):
                        found.tcp.append(fd)
        return found

    def _tcp_needs_true_rate(self) -> bool:
        """For a client from outside, or for data that waits for one of TCP's own timers."""
        listening, ports = set(), set()
        for pid, fd in ((pid, fd) for pid, each in self._open.items() for fd in each.tcp):
            try:
                with socket.socket(fileno=copy_descriptor(pid, fd)) as copy:
                    state = copy.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 1)[0]
                    if state == _LISTENING:
                        listening.add(copy.getsockname()[1])
                    elif state == _ESTABLISHED:
                        if INT.unpack(fcntl.ioctl(copy, _SIOCOUTQNSD, bytes(INT.size)))[0]:
                            return True
                        ports.add((copy.getsockname()[1], copy.getpeername()[1]))
            except PermissionError:
                self._on_blind()
            except OSError as error:  # it has been closed
                ignored(error)
        return any(ours in listening and (theirs, ours) not in ports for ours, theirs in ports)


def _is_serial(device: int) -> bool:
    major = os.major(device)
    return major in _SERIAL_MAJORS or (major == os.major(_FIRST_8250) and device >= _FIRST_8250)
