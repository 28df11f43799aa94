"""Having a stopped thread make system calls of our choosing."""

import contextlib
import ctypes
import os
import struct
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from fusetty.host import ptrace
from fusetty.host.ptrace import SystemCall

_GETREGSET, _SETREGSET, _GETSIGMASK, _SETSIGMASK = 0x4204, 0x4205, 0x420A, 0x420B
_GET_SYSCALL_INFO, _ENTRY, _INFO = 0x420E, 1, struct.Struct("B3xI16xq6Q")
_GENERAL, _ARM_CALL_NUMBER = 1, 0x404  # register sets
_GETSIGINFO, _SETSIGINFO, _SIGINFO_SIZE = 0x4202, 0x4203, 128
_POKEUSER, _RED_ZONE = 6, 128

IS_X86 = os.uname().machine == "x86_64"


class _Layout(NamedTuple):
    """Places in the general register set."""

    size: int
    number: int  # as the instruction takes it
    arguments: tuple[int, ...]
    result: int
    pc: int
    sp: int
    instruction_size: int


_X86_CALL_NUMBER = 15  # orig_rax
_AT = (
    _Layout(27, 10, (14, 13, 12, 7, 9, 8), 10, 16, 19, 2)
    if IS_X86
    else _Layout(34, 8, (0, 1, 2, 3, 4, 5), 0, 32, 31, 4)
)


class CallStop(NamedTuple):
    entering: bool
    audit: int
    value: int  # the call's number on entry, and its result on exit
    arguments: Sequence[int]  # on entry


def call_stop(thread: int) -> CallStop:
    raw = ctypes.create_string_buffer(_INFO.size)
    ptrace.request(_GET_SYSCALL_INFO, thread, _INFO.size, ctypes.addressof(raw))
    kind, audit, value, *arguments = _INFO.unpack(raw)
    return CallStop(kind == _ENTRY, audit, value, arguments)


def set_number(thread: int, number: int) -> None:
    """On x86-64: the call to be made, or to be restarted."""
    ptrace.request(_POKEUSER, thread, 8 * _X86_CALL_NUMBER, number)


def set_argument(thread: int, index: int, value: int) -> None:
    """On x86-64, at a call's entry or exit."""
    ptrace.request(_POKEUSER, thread, 8 * _AT.arguments[index], value)


def set_result(thread: int, result: int) -> None:
    """On x86-64, at a call's exit or at a signal's stop after it."""
    ptrace.request(_POKEUSER, thread, 8 * _AT.result, result)


def signal_details(thread: int) -> bytes:
    """The siginfo of the signal at which the thread is stopped."""
    raw = ctypes.create_string_buffer(_SIGINFO_SIZE)
    ptrace.request(_GETSIGINFO, thread, 0, ctypes.addressof(raw))
    return raw.raw


def set_signal_details(thread: int, details: bytes) -> None:
    """Replace that siginfo."""
    raw = ctypes.create_string_buffer(details, _SIGINFO_SIZE)
    ptrace.request(_SETSIGINFO, thread, 0, ctypes.addressof(raw))


@contextlib.contextmanager
def signals_blocked(thread: int) -> Iterator[None]:
    mask, everything = ctypes.c_long(), ctypes.c_long(-1)
    ptrace.request(_GETSIGMASK, thread, 8, ctypes.addressof(mask))
    ptrace.request(_SETSIGMASK, thread, 8, ctypes.addressof(everything))
    yield
    ptrace.request(_SETSIGMASK, thread, 8, ctypes.addressof(mask))


class Registers:
    """Those of a thread that is in a system call, or just past one. They are kept as they were."""

    def __init__(self, thread: int) -> None:
        self._thread, self._saved = thread, (ctypes.c_long * _AT.size)()
        self._transfer(_GETREGSET, _GENERAL, self._saved)

    @property
    def scratch(self) -> int:
        """The address of 256 bytes of stack that are not in use."""
        return int(self._saved[_AT.sp] - _RED_ZONE - 256) & ~15

    def finished_call(self) -> SystemCall | None:
        """At a signal's stop. By then aarch64 has forgotten whether there was a call."""
        if not IS_X86 or self._saved[_X86_CALL_NUMBER] < 0:
            return None
        arguments = tuple(self._saved[place] % 2**64 for place in _AT.arguments)
        return SystemCall(self._saved[_X86_CALL_NUMBER], arguments, self._saved[_AT.result])

    def skip(self) -> None:
        """At a call's entry: go to its exit."""
        self._apply({})

    def call_next(self, number: int, arguments: Sequence[int]) -> None:
        """Past a call: go back to its instruction, for this one."""
        changes = {_AT.pc: self._saved[_AT.pc] - _AT.instruction_size, _AT.number: number}
        self._apply(changes | dict(zip(_AT.arguments, arguments, strict=False)))

    def return_with(self, result: int) -> None:
        self._apply({_AT.result: result})

    def _apply(self, changes: dict[int, int]) -> None:
        """The thread is then in no call, so the kernel neither runs nor restarts one."""
        registers = (ctypes.c_long * _AT.size)(*self._saved)
        for place, value in changes.items():
            registers[place] = value
        if IS_X86:
            registers[_X86_CALL_NUMBER] = -1
        else:
            self._transfer(_SETREGSET, _ARM_CALL_NUMBER, ctypes.c_int(-1))
        self._transfer(_SETREGSET, _GENERAL, registers)

    def _transfer(self, kind: int, which: int, data: "ctypes._CData") -> None:
        vector = (ctypes.c_size_t * 2)(ctypes.addressof(data), ctypes.sizeof(data))
        ptrace.request(kind, self._thread, which, ctypes.addressof(vector))
