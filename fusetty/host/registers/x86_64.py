"""The registers of x86-64. The kernel looks at a call's result after a signal's stop."""

import ctypes
from collections.abc import Mapping

from fusetty.host.ptrace import PEEKUSER, POKEUSER, SystemCall, request

# Places in struct user_regs_struct. The instruction takes the call's number where the result goes.
ARGUMENTS, NUMBER, RESULT, PC, SP = (14, 13, 12, 7, 9, 8), 10, 10, 16, 19
_CURRENT_CALL, _CODE_SEGMENT = 15, 17
INSTRUCTION_SIZE = 2
DECIDES_BEFORE_SIGNAL_STOP = False

_GETREGS = 12
_Registers = ctypes.c_long * 27


def read(thread: int) -> "ctypes.Array[ctypes.c_long]":
    """All of them."""
    request(_GETREGS, thread, 0, ctypes.addressof(registers := _Registers()))
    return registers


def write(thread: int, changes: Mapping[int, int]) -> None:
    """By their places."""
    for place, value in changes.items():
        request(POKEUSER, thread, 8 * place, value)


def set_number(thread: int, number: int) -> None:
    """The call that the kernel takes the thread to be in. With -1 it is in none."""
    request(POKEUSER, thread, 8 * _CURRENT_CALL, number)


def is_32_bit(thread: int) -> bool:
    """Then its calls have other numbers."""
    return request(PEEKUSER, thread, 8 * _CODE_SEGMENT) == 0x23


def last_call(thread: int, seen: SystemCall | None) -> SystemCall | None:
    """The registers tell it all."""
    if (registers := read(thread))[_CURRENT_CALL] < 0:
        return None
    arguments = [registers[place] % 2**64 for place in ARGUMENTS]
    return SystemCall(registers[_CURRENT_CALL], arguments, registers[PC], registers[RESULT])
