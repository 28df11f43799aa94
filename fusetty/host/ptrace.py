"""ptrace(2) on x86-64 and aarch64. Only the thread that seized a tracee may act on it.

Each function raises OSError as the call does: ProcessLookupError if the tracee has been killed.
"""

import ctypes
import errno
import os
import signal
from pathlib import Path
from typing import NamedTuple

from fusetty.errors import refusal

ALL_THREADS = 0x40000000  # __WALL, for the wait calls
TRACESYSGOOD, TRACEFORK, TRACEVFORK, TRACECLONE, TRACEEXEC = 1, 2, 4, 8, 16
EVENT_STOP = 128
INTERRUPTED = EVENT_STOP << 16 | signal.SIGTRAP << 8 | 0x7F  # the status of the stop by interrupt()
# What a call that a signal has interrupted returns to the kernel's own signal code. It is made
# again: if the handler has SA_RESTART or there is none; always; only if there is no handler.
ERESTARTSYS, ERESTARTNOINTR, ERESTARTNOHAND = 512, 513, 514

_PEEKTEXT, _PEEKUSER, _POKEUSER, _CONT, _DETACH, _SYSCALL = 1, 3, 6, 7, 17, 24
_GETEVENTMSG, _GETREGSET, _SETREGSET = 0x4201, 0x4204, 0x4205
SEIZE, INTERRUPT, _LISTEN, _GETSIGMASK, _SETSIGMASK = 0x4206, 0x4207, 0x4208, 0x420A, 0x420B

_ptrace = ctypes.CDLL(None, use_errno=True).ptrace
_ptrace.argtypes, _ptrace.restype = [ctypes.c_long] * 4, ctypes.c_long


class Stop(NamedTuple):
    thread: int
    status: int  # as waitpid gives it

    @property
    def event(self) -> int:
        return self.status >> 16

    @property
    def signal(self) -> int:
        """The signal that the thread was about to get, or 0. Pass it on when resuming."""
        return 0 if self.event or self.at_call else os.WSTOPSIG(self.status)

    @property
    def at_call(self) -> bool:
        return os.WSTOPSIG(self.status) == signal.SIGTRAP | 0x80

    @property
    def by_job_control(self) -> bool:
        """Resume such a stop with listen(), or the thread would run on."""
        return self.event == EVENT_STOP and os.WSTOPSIG(self.status) != signal.SIGTRAP


class SystemCall(NamedTuple):
    number: int
    arguments: tuple[int, ...]  # six, unsigned
    result: int  # an error is negative


def seize(thread: int, options: int = 0) -> None:
    request(SEIZE, thread, 0, options | TRACESYSGOOD)


def interrupt(thread: int) -> None:
    """Make it stop before it next runs its own code, and before it takes a signal."""
    request(INTERRUPT, thread)


def cont(thread: int, signal: int = 0) -> None:
    request(_CONT, thread, 0, signal)


def listen(thread: int) -> None:
    request(_LISTEN, thread)


def detach(thread: int, signal: int = 0) -> None:
    request(_DETACH, thread, 0, signal)


def event_message(thread: int) -> int:
    message = ctypes.c_ulong()
    request(_GETEVENTMSG, thread, 0, ctypes.addressof(message))
    return message.value


def next_stop(thread: int) -> Stop:
    """Wait for it. An exit raises ProcessLookupError, and is left for another wait to collect."""
    found = os.waitid(os.P_PID, thread, os.WSTOPPED | os.WEXITED | os.WNOWAIT | ALL_THREADS)
    if not found or found.si_code != os.CLD_TRAPPED:
        raise refusal(errno.ESRCH)
    os.waitid(os.P_PID, thread, os.WSTOPPED | os.WNOHANG | ALL_THREADS)
    return Stop(thread, found.si_status << 8 | 0x7F)


def request(kind: int, thread: int, address: int = 0, data: int = 0) -> int:
    ctypes.set_errno(0)
    result: int = _ptrace(kind, thread, address, data)
    if result == -1 and ctypes.get_errno():
        raise refusal(ctypes.get_errno())
    return result


def _unsigned(value: int) -> int:
    return value % (1 << 64)


class _X86:
    """The kernel looks at a call's result after the stop, so a tracer need only change it."""

    _RESULT, _NUMBER, _CODE_SEGMENT = 80, 120, 136  # offsets in struct user
    _ARGUMENTS, _ARGUMENTS_32 = (112, 104, 96, 56, 72, 64), (40, 88, 96, 104, 112, 32)

    def is_32_bit(self, thread: int) -> bool:
        return request(_PEEKUSER, thread, self._CODE_SEGMENT) == 0x23

    def interrupted_call(self, thread: int, first: int | None) -> SystemCall | None:
        result = request(_PEEKUSER, thread, self._RESULT)
        if -result not in (errno.EINTR, ERESTARTSYS, ERESTARTNOINTR, ERESTARTNOHAND):
            return None
        if (number := request(_PEEKUSER, thread, self._NUMBER)) < 0:
            return None
        arguments = (_unsigned(request(_PEEKUSER, thread, at)) for at in self._places(thread))
        return SystemCall(number, tuple(arguments), result)

    def set_argument(self, thread: int, index: int, value: int) -> None:
        request(_POKEUSER, thread, self._places(thread)[index], value)

    def set_result(self, stop: Stop, call: SystemCall, result: int) -> Stop:
        request(_POKEUSER, stop.thread, self._RESULT, result)
        return stop

    def _places(self, thread: int) -> tuple[int, ...]:
        return self._ARGUMENTS_32 if self.is_32_bit(thread) else self._ARGUMENTS


class _Arm:
    """The kernel looks at a call's result before the stop, and forgets that there was a call.

    So to change its mind we send the thread into the call again with its signals blocked, skip the
    call, and put the result where the kernel has yet to look.
    """

    _GENERAL, _CALL_NUMBER = 1, 0x404  # register sets
    _NUMBER, _PC, _SVC = 8, 32, 0xD4000001

    def is_32_bit(self, thread: int) -> bool:
        return self._transfer(_GETREGSET, thread, self._GENERAL, (ctypes.c_long * 34)()) < 34 * 8

    def interrupted_call(self, thread: int, first: int | None) -> SystemCall | None:
        if self.is_32_bit(thread):
            return None
        registers = self._registers(thread)
        number, arguments = registers[self._NUMBER], [_unsigned(each) for each in registers[:6]]
        if registers[0] == -errno.EINTR and self._is_call(thread, registers[self._PC] - 4):
            arguments[0] = self._first_argument(thread, number) if first is None else first
            if arguments[0] == _unsigned(-errno.EINTR):
                return None
            return SystemCall(number, tuple(arguments), -errno.EINTR)
        if self._is_call(thread, registers[self._PC]):
            return SystemCall(number, tuple(arguments), -ERESTARTSYS)
        return None

    def set_argument(self, thread: int, index: int, value: int) -> None:
        self._change(thread, {index: value})

    def set_result(self, stop: Stop, call: SystemCall, result: int) -> Stop:
        thread = stop.thread
        at_call = self._registers(thread)[self._PC] - 4 * (call.result == -errno.EINTR)
        if -result < ERESTARTSYS:
            self._change(thread, {0: result, self._PC: at_call + 4})
            return stop
        self._change(thread, {0: call.arguments[0], self._PC: at_call})
        if stop.by_job_control or stop.signal == signal.SIGSTOP:
            return stop  # which cannot be blocked, and has no handler
        mask, everything = ctypes.c_long(), ctypes.c_long(-1)
        request(_GETSIGMASK, thread, 8, ctypes.addressof(mask))
        request(_SETSIGMASK, thread, 8, ctypes.addressof(everything))
        request(_SYSCALL, thread, 0, stop.signal)  # being blocked, the signal is queued again
        stop = next_stop(thread)
        request(_SETSIGMASK, thread, 8, ctypes.addressof(mask))
        if not stop.at_call:
            return stop
        self._set_number(thread, -1)
        request(_SYSCALL, thread)
        next_stop(thread)
        self._set_number(thread, call.number)
        self._change(thread, {0: result})
        interrupt(thread)  # so that the kernel looks, even if another thread took the signal
        cont(thread)
        return next_stop(thread)

    def _first_argument(self, thread: int, number: int) -> int:
        """/proc shows it only during a call. Newer kernels overwrite it when we feign one."""
        self._set_number(thread, number)
        first = int(Path(f"/proc/{thread}/syscall").read_text().split()[1], 16)
        self._set_number(thread, -1)
        return first

    def _is_call(self, thread: int, address: int) -> bool:
        try:
            return request(_PEEKTEXT, thread, address) & 0xFFFFFFFF == self._SVC
        except OSError:
            return False

    def _registers(self, thread: int) -> "ctypes.Array[ctypes.c_long]":
        self._transfer(_GETREGSET, thread, self._GENERAL, registers := (ctypes.c_long * 34)())
        return registers

    def _change(self, thread: int, values: dict[int, int]) -> None:
        registers = self._registers(thread)
        for index, value in values.items():
            registers[index] = value
        self._transfer(_SETREGSET, thread, self._GENERAL, registers)

    def _set_number(self, thread: int, number: int) -> None:
        self._transfer(_SETREGSET, thread, self._CALL_NUMBER, ctypes.c_int(number))

    def _transfer(self, kind: int, thread: int, which: int, data: "ctypes._CData") -> int:
        vector = (ctypes.c_size_t * 2)(ctypes.addressof(data), ctypes.sizeof(data))
        request(kind, thread, which, ctypes.addressof(vector))
        size: int = vector[1]
        return size


_machine = _Arm() if os.uname().machine == "aarch64" else _X86()
RESULT_TAKES_MORE_STOPS = isinstance(_machine, _Arm)


def is_32_bit(thread: int) -> bool:
    """Then its calls have other numbers."""
    return _machine.is_32_bit(thread)


def interrupted_call(thread: int, first_argument: int | None = None) -> SystemCall | None:
    """The call that a stopped thread is leaving with EINTR or a wish to be restarted.

    aarch64 shows each such wish as ERESTARTSYS, and so too a call that is about to be made. There
    EINTR has replaced the first argument: give that, or the call may not be found.
    """
    return _machine.interrupted_call(thread, first_argument)


def set_argument(thread: int, index: int, value: int) -> None:
    """For the restart of a call. On aarch64, give set_result() a new first argument instead."""
    _machine.set_argument(thread, index, value)


def set_result(stop: Stop, call: SystemCall, result: int) -> Stop:
    """End an interrupted call in another way, such as -ERESTARTSYS.

    Resume the stop that is returned. On aarch64 it may be a later one, and the signal comes again.
    """
    return _machine.set_result(stop, call, result)
