"""ptrace(2). Only the thread that seized a tracee may act on it.

Each function raises OSError as the call does: ProcessLookupError if the tracee has been killed.
"""

import ctypes
import errno
import os
import signal
import struct
from collections.abc import Generator, Sequence
from typing import NamedTuple, TypeVar

from fusetty.errors import refusal

ALL_THREADS = 0x40000000  # __WALL, for the wait calls
TRACESYSGOOD, TRACEFORK, TRACEVFORK, TRACECLONE, TRACEEXEC = 1, 2, 4, 8, 16
TRACESECCOMP, EXITKILL = 0x80, 0x100000
FORK_EVENTS, EVENT_EXEC, EVENT_SECCOMP, EVENT_STOP = (1, 2, 3), 4, 7, 128
INTERRUPT_STATUS = EVENT_STOP << 16 | signal.SIGTRAP << 8 | 0x7F  # of the stop by interrupt()
ALL_SIGNALS = 2**64 - 1  # in a mask, bit 0 is signal 1

# What a call that a signal has interrupted returns to the kernel's own signal code. It is made
# again: if the handler has SA_RESTART or there is none; always; only if there is no handler.
ERESTARTSYS, ERESTARTNOINTR, ERESTARTNOHAND, ERESTART_RESTARTBLOCK = 512, 513, 514, 516
RESTARTS = {-ERESTARTSYS, -ERESTARTNOINTR, -ERESTARTNOHAND, -ERESTART_RESTARTBLOCK}
INTERRUPTED = {-errno.EINTR, *RESTARTS}

TRACEME, PEEKTEXT, PEEKUSER, POKEUSER, CONT, SINGLESTEP = 0, 1, 3, 6, 7, 9
ATTACH, DETACH, SYSCALL, SEIZE, INTERRUPT = 16, 17, 24, 0x4206, 0x4207
_GETEVENTMSG, _GETSIGINFO, _SETSIGINFO, _LISTEN = 0x4201, 0x4202, 0x4203, 0x4208
_GETSIGMASK, _SETSIGMASK, _GET_SYSCALL_INFO = 0x420A, 0x420B, 0x420E
_SYSCALL_INFO, _AT_EXIT = struct.Struct("B3xIQ8xq6Q"), 2
_SyscallInfo = ctypes.c_char * _SYSCALL_INFO.size
_SIGINFO_SIZE = 128

_ptrace = ctypes.CDLL(None, use_errno=True).ptrace
_ptrace.argtypes, _ptrace.restype = [ctypes.c_long] * 4, ctypes.c_long


class Stop:
    """Why a thread has stopped. `status` is as waitpid gives it."""

    __slots__ = ("at_call", "by_job_control", "event", "signal", "thread")

    def __init__(self, thread: int, status: int) -> None:
        self.thread = thread
        self.event = event = status >> 16  # one of the EVENT_ numbers, or 0
        self.at_call = status >> 8 == 0x85  # at a call's entry or exit
        # The signal that the thread was about to get, or 0. Pass it on when resuming.
        self.signal = 0 if event or self.at_call else status >> 8
        # Resume such a stop with listen(), or the thread would run on.
        self.by_job_control = event == EVENT_STOP and status != INTERRUPT_STATUS


class SystemCall(NamedTuple):
    """A call that a thread is making, or has made."""

    number: int
    arguments: Sequence[int]  # six, unsigned
    address: int = 0  # of the instruction that follows it
    result: int = 0  # an error is negative


_Result = TypeVar("_Result")
# Work that takes several stops. At each `yield` the thread is resumed, and the value of the yield
# is its next stop. Meanwhile it stops at every call's entry and exit too.
Steps = Generator[None, Stop, _Result]


def seize(thread: int, options: int = 0) -> None:
    """Become its tracer, without stopping it."""
    request(SEIZE, thread, 0, options | TRACESYSGOOD)


def interrupt(thread: int) -> None:
    """Make it stop before it next runs its own code, and before it takes a signal."""
    request(INTERRUPT, thread)


def resume(thread: int, signal: int, stop_at_calls: bool) -> None:
    """At a call's entry the signal is sent anew, and at a signal's stop it is passed on."""
    request(SYSCALL if stop_at_calls else CONT, thread, 0, signal)


def listen(thread: int) -> None:
    """Leave it stopped until it is continued."""
    request(_LISTEN, thread)


def detach(thread: int, signal: int = 0) -> None:
    """Let go of a stopped thread."""
    request(DETACH, thread, 0, signal)


def event_message(thread: int) -> int:
    """The new thread of a fork, or the former number of one that has made an exec."""
    message = ctypes.c_ulong()
    request(_GETEVENTMSG, thread, 0, ctypes.addressof(message))
    return message.value


def call_or_result(thread: int, audit: int) -> SystemCall | int:
    """The call at its entry, and the result at its exit. Another architecture's is number -1."""
    raw = _SyscallInfo()
    request(_GET_SYSCALL_INFO, thread, _SYSCALL_INFO.size, ctypes.addressof(raw))
    kind, architecture, address, value, *arguments = _SYSCALL_INFO.unpack(raw)
    if kind == _AT_EXIT:
        return int(value)
    return SystemCall(value if architecture == audit else -1, arguments, address)


def signal_mask(thread: int) -> int:
    """The signals that it blocks, apart from any mask that its wait has set for a while."""
    mask = ctypes.c_ulong()
    request(_GETSIGMASK, thread, 8, ctypes.addressof(mask))
    return mask.value


def set_signal_mask(thread: int, signals: int) -> None:
    """Block these signals, and no others."""
    mask = ctypes.c_ulong(signals)
    request(_SETSIGMASK, thread, 8, ctypes.addressof(mask))


def signal_details(thread: int) -> bytes:
    """The siginfo of the signal at which the thread is stopped."""
    raw = ctypes.create_string_buffer(_SIGINFO_SIZE)
    request(_GETSIGINFO, thread, 0, ctypes.addressof(raw))
    return raw.raw


def set_signal_details(thread: int, details: bytes) -> None:
    """Replace that siginfo."""
    raw = ctypes.create_string_buffer(details, _SIGINFO_SIZE)
    request(_SETSIGINFO, thread, 0, ctypes.addressof(raw))


def next_stop(thread: int) -> Stop:
    """Wait for it. An exit raises ProcessLookupError, and is left for another wait to collect."""
    found = os.waitid(os.P_PID, thread, os.WSTOPPED | os.WEXITED | os.WNOWAIT | ALL_THREADS)
    if not found or found.si_code != os.CLD_TRAPPED:
        raise refusal(errno.ESRCH)
    os.waitid(os.P_PID, thread, os.WSTOPPED | os.WNOHANG | ALL_THREADS)
    return Stop(thread, found.si_status << 8 | 0x7F)


def request(kind: int, thread: int, address: int = 0, data: int = 0) -> int:
    """The call itself."""
    if kind in (PEEKTEXT, PEEKUSER):  # only these can succeed with -1
        ctypes.set_errno(0)
    result: int = _ptrace(kind, thread, address, data)
    if result == -1 and ctypes.get_errno():
        raise refusal(ctypes.get_errno())
    return result
