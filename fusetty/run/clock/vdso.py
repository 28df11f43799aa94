"""Changing the vDSO, the kernel's code with which a program reads the time without a system call.

At each exec its functions become system calls, which we answer. A program that makes many gets the
clock's page, from which the code below then reads the time by itself.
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
from fusetty.host.syscalls import NUMBERS
from fusetty.run.calls import files
from fusetty.run.calls.watches import Outcome, WatchedCall
from fusetty.run.tracer.injection import Injection, Injector, inject

_AT_SYSINFO_EHDR = 33
_WORTH_A_PAGE = 40  # calls, which together cost about what the page does
_WORD = struct.Struct("Q")

# clock_gettime(edi, rsi), after two words of data: the page's address, and whether that is set.
# The offsets in the page are those of host/clock.py, and 1000 is a look's time.
_DATA_SIZE = 2 * _WORD.size
_CLOCK_GETTIME = bytes.fromhex(
    "803d f1ffffff 00  7450"  # cmpb $0, is_set(%rip); je ask
    "488b0d e0ffffff"  # mov page(%rip), %rcx
    "83ff0c  7344"  # cmp $12, %edi; jae ask
    "89f8  4c8b44c118"  # mov %edi, %eax; mov ORIGINS(%rcx,%rax,8), %r8
    "4d85c0  7438"  # test %r8, %r8; je ask: this clock is not simulated
    "488b11  48d1fa  7230"  # mov BASE(%rcx), %rdx; sar %rdx; jc ask: the clock is held
    "b8 e8030000  f0480fc14108"  # mov $1000, %eax; lock xadd %rax, LOOKS(%rcx)
    "483b4110  7d1f"  # cmp MOST_LOOKS(%rcx), %rax; jge ask
    "4801d0  498d8400e8030000"  # add %rdx, %rax; lea 1000(%r8,%rax), %rax
    "31d2  b9 00ca9a3b  48f7f1"  # xor %edx, %edx; mov $1000000000, %ecx; div %rcx
    "488906  48895608  31c0  c3"  # mov %rax, (%rsi); mov %rdx, 8(%rsi); xor %eax, %eax; ret
    "31d2  b8 e4000000  0f05  c3"  # ask: xor %edx, %edx; mov $228, %eax; syscall; ret
)


def _system_call(name: str) -> bytes:
    return b"\xb8" + struct.pack("I", NUMBERS[name]) + b"\x0f\x05\xc3"


class _Image(NamedTuple):
    """Every 64-bit process has the same vDSO, so ours shows where things are."""

    changes: Mapping[int, bytes]  # by their offsets
    data: int  # the offset of the two words

    @classmethod
    def study(cls) -> "_Image":
        start = _address_in(os.getpid())
        try:
            library = ctypes.CDLL("linux-vdso.so.1")
            at = {
                name: (ctypes.cast(library[f"__vdso_{name}"], ctypes.c_void_p).value or 0) - start
                for name in ("clock_gettime", "gettimeofday", "time")
            }
        except (OSError, AttributeError):
            raise Error("the simulated clock cannot find the vDSO; use a Python on glibc") from None
        # The section headers come last, and no program reads them.
        (headers,) = _WORD.unpack(ctypes.string_at(start + 40, _WORD.size))
        data = headers + 15 & ~15
        jump = b"\xe9" + struct.pack("i", data + _DATA_SIZE - at["clock_gettime"] - 5)
        changes = {data: bytes(_DATA_SIZE) + _CLOCK_GETTIME, at.pop("clock_gettime"): jump}
        return cls(changes | {offset: _system_call(name) for name, offset in at.items()}, data)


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
