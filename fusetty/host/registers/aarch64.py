"""The registers of aarch64.

A call's result replaces its first argument. And before a signal's stop the kernel has looked at
the result, moved the thread back to the call if it may restart, and forgotten that there was one.
"""

import ctypes
from collections.abc import Mapping

from fusetty.host.ptrace import ERESTARTSYS, PEEKTEXT, SystemCall, request

ARGUMENTS, NUMBER, RESULT, PC, SP = (0, 1, 2, 3, 4, 5), 8, 0, 32, 31  # in struct user_pt_regs
INSTRUCTION_SIZE = 4
DECIDES_BEFORE_SIGNAL_STOP = True

_GETREGSET, _SETREGSET = 0x4204, 0x4205
_GENERAL, _CURRENT_CALL = 1, 0x404  # register sets
_SVC = 0xD4000001
_Registers = ctypes.c_long * 34


def read(thread: int) -> "ctypes.Array[ctypes.c_long]":
    """All of them. At a call's entry and exit, x7 is not the program's."""
    _transfer(_GETREGSET, thread, _GENERAL, registers := _Registers())
    return registers


def write(thread: int, changes: Mapping[int, int]) -> None:
    """By their places."""
    registers = read(thread)
    for place, value in changes.items():
        registers[place] = value
    _transfer(_SETREGSET, thread, _GENERAL, registers)


def set_number(thread: int, number: int) -> None:
    """The call that the kernel takes the thread to be in. With -1 it is in none."""
    _transfer(_SETREGSET, thread, _CURRENT_CALL, ctypes.c_int(number))


def is_32_bit(thread: int) -> bool:
    """Then its calls have other numbers."""
    return _transfer(_GETREGSET, thread, _GENERAL, _Registers()) < ctypes.sizeof(_Registers)


def last_call(thread: int, seen: SystemCall | None) -> SystemCall | None:
    """A call that has returned is found only if it is `seen`, which has its first argument.

    A call that will be restarted looks like one that is about to be made. Both get ERESTARTSYS.
    """
    registers = read(thread)
    number, pc, arguments = registers[NUMBER], registers[PC], [x % 2**64 for x in registers[:6]]
    if not pc:  # a 32-bit thread, whose registers take less room
        return None
    if _is_call(thread, pc):
        return SystemCall(number, arguments, pc + INSTRUCTION_SIZE, -ERESTARTSYS)
    is_seen = seen and (seen.number, *seen.arguments[1:]) == (number, *arguments[1:])
    if seen and is_seen and _is_call(thread, pc - INSTRUCTION_SIZE):
        return SystemCall(number, seen.arguments, pc, registers[RESULT])
    return None


def _is_call(thread: int, address: int) -> bool:
    try:
        return request(PEEKTEXT, thread, address) & 0xFFFFFFFF == _SVC
    except OSError:  # no code is there, or we may not read it
        return False


def _transfer(kind: int, thread: int, which: int, data: "ctypes._CData") -> int:
    vector = (ctypes.c_size_t * 2)(ctypes.addressof(data), ctypes.sizeof(data))
    request(kind, thread, which, ctypes.addressof(vector))
    size: int = vector[1]
    return size
