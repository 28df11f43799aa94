"""Changing the vDSO, the kernel's code with which a program reads the time without a system call.

At each exec its functions become system calls, which we answer. A program that makes many gets the
clock's page, from which our code then reads the time by itself.
"""

import ctypes
import mmap
import os
import struct
from collections import Counter
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

from fusetty.errors import Error
from fusetty.host import processes
from fusetty.host.clock import MARK, Question
from fusetty.host.log import ignoring
from fusetty.host.ptrace import Steps
from fusetty.host.syscalls import MACHINE, NUMBERS
from fusetty.run.calls import files
from fusetty.run.calls.watches import Outcome, WatchedCall
from fusetty.run.clock.vdso import aarch64, x86_64
from fusetty.run.tracer.injection import Injection, Injector, inject

_AT_SYSINFO_EHDR = 33
_WORTH_A_PAGE = 40  # calls, which together cost about what the page does
_WORD = struct.Struct("Q")

# Each architecture's CLOCK_GETTIME follows two words of data: the page's address, and whether that
# is set. The offsets in the page are those of host/clock.py, and 1000 is the time of one reading.
_DATA_SIZE = 2 * _WORD.size
_machine = aarch64 if MACHINE == "aarch64" else x86_64


class _Image(NamedTuple):
    """Every 64-bit process has the same vDSO, so ours shows where things are."""

    changes: Mapping[int, bytes]  # by their offsets
    data: int  # the offset of the two words

    @classmethod
    def study(cls) -> "_Image":
        start = _address_in(os.getpid())
        bodies = {name: _machine.system_call(NUMBERS[name]) for name in _machine.OTHER_FUNCTIONS}
        # The section headers come last, and no program reads them, so our code takes their place.
        (headers,) = _WORD.unpack(ctypes.string_at(start + 40, _WORD.size))
        data, code, changes = headers + 15 & ~15, bytes(_DATA_SIZE), {}
        for name, body in {"clock_gettime": _machine.CLOCK_GETTIME, **bodies}.items():
            entry = _address_of(name) - start
            replaced = ctypes.string_at(start + entry, _WORD.size)
            changes[entry] = _machine.jump(data + len(code) - entry, replaced)
            code += body
        return cls({data: code, **changes}, data)


def _address_of(name: str) -> int:
    try:
        function = ctypes.CDLL("linux-vdso.so.1")[_machine.PREFIX + name]
    except (OSError, AttributeError):
        raise Error("the simulated clock cannot find the vDSO; use a Python on glibc") from None
    return ctypes.cast(function, ctypes.c_void_p).value or 0


def _address_in(pid: int) -> int:
    """0 if the kernel gives no vDSO."""
    pairs = struct.iter_unpack("QQ", processes.read_quietly(f"/proc/{pid}/auxv"))
    return int(dict(pairs).get(_AT_SYSINFO_EHDR, 0))


def _write(pid: int, start: int, changes: Mapping[int, bytes]) -> None:
    """Only this way leads into memory that the process itself may not write."""
    with files.closing(os.open(f"/proc/{pid}/mem", os.O_WRONLY)) as memory:
        for offset, data in changes.items():
            os.pwrite(memory, data, start + offset)


class Vdso:
    """Making one raises Error if the vDSO is not as we know it."""

    def __init__(self) -> None:
        self._image = _Image.study() if _address_in(os.getpid()) else None
        self._calls = Counter[int]()  # by thread

    def divert(self, pid: int) -> None:
        """At the stop for an exec. It raises OSError if we may not."""
        self.forget(pid)
        if self._image:
            _write(pid, _address_in(pid), self._image.changes)

    def forget(self, thread: int) -> None:
        """It has ended."""
        self._calls.pop(thread, None)

    def offer_page(self, request: WatchedCall, injector: Injector) -> Outcome:
        """At a call of clock_gettime. If the result is not None, answer the call with that."""
        self._calls[request.thread] += 1
        if self._calls[request.thread] != _WORTH_A_PAGE or not self._image:
            return None
        with ignoring(OSError):
            data = _address_in(request.thread) + self._image.data
            has_page = any(request.read(data, _DATA_SIZE))
            if not has_page and (tracee := injector.able(request.thread)):
                return inject(tracee, partial(_map_page, data))
        return None


def _map_page(data: int, injection: Injection) -> Steps[None]:
    if (fd := (yield from injection.call("clock_getres", MARK, Question.PAGE))) < 0:
        return
    access = mmap.PROT_READ | mmap.PROT_WRITE
    page = yield from injection.call("mmap", 0, mmap.PAGESIZE, access, mmap.MAP_SHARED, fd, 0)
    yield from injection.call("close", fd)
    with ignoring(OSError):  # its other threads may be running this code
        if page > 0 and not any(injection.read(data, _DATA_SIZE)):
            _write(injection.thread, data, {0: _WORD.pack(page), _WORD.size: b"\1"})
