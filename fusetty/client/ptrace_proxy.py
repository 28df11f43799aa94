"""A thread that uses our ptrace rights on a server's behalf. See server/fuse/proxies.py."""

import contextlib
import ctypes
import errno
import operator
import os
import signal
import struct
import threading
from functools import partial
from pathlib import Path

from fusetty.errors import refusal
from fusetty.host import processes, ptrace, restart, sockets
from fusetty.host.log import ignored, ignoring
from fusetty.host.memory import DirectMemory, allow_tracing_by

_SIGINFO_SIZE, _CHILD_INFO = 128, struct.Struct("8xi12xi")  # si_code and si_status
_keeping_the_gil = ctypes.PyDLL(None)
_restarting = threading.Lock()  # only one server at a time can hold our threads


def yama_scope() -> int:
    """0 if the kernel has no Yama."""
    try:
        return int(Path("/proc/sys/kernel/yama/ptrace_scope").read_text())
    except OSError:
        return 0


def share_rights(directory: Path, tracer: int) -> None:
    """Let the server reach this process and its descendants, where it might lack the rights.

    It does under Yama. A launcher also reaches the processes that are not dumpable.
    """
    if under_yama := yama_scope() == 1:
        allow_tracing_by(tracer)
    if under_yama or sockets.is_launcher(os.getpid()):
        with ignoring(PermissionError):  # another user's mount
            start_proxy(directory)


def start_proxy(directory: Path) -> None:
    """Answer that mount's server from now on."""
    server = os.open(directory / "ctl/.proxy", os.O_RDWR)
    threading.Thread(target=_serve, args=(server,), daemon=True, name="fusetty-proxy").start()


def _serve(server: int) -> None:
    """Runs until the mount is gone."""
    signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())
    memory = DirectMemory()
    with ignoring(OSError), open(server, "rb") as lines:
        for question, kind, thread, *words in map(bytes.split, lines):
            with contextlib.ExitStack() as held:
                numbers: tuple[int, ...] = ()
                with ignoring(OSError):
                    if kind in (b"read", b"write"):
                        numbers = _copy(memory, kind, int(thread), *map(int, words))
                    elif kind == b"call":
                        call = processes.await_call(int(thread))
                        call = processes.with_plain_flags(int(thread), call)
                        numbers = (call.number, *call.arguments) if call else ()
                    elif kind == b"restart":
                        held.enter_context(_restarting)
                        tracer = threading.Thread(
                            target=_restart, args=(server, question, int(thread))
                        )
                        tracer.start()
                        tracer.join()
                with ignoring(OSError):  # the server may have given up
                    os.write(server, b" ".join([question, *(b"%d" % each for each in numbers)]))


def _copy(
    memory: DirectMemory, kind: bytes, thread: int, address: int, *rest: int
) -> tuple[int, ...]:
    """Read so many bytes, or write these. Return an errno or 0, and the bytes that were read."""
    try:
        if kind == b"read":
            return 0, *memory.read(thread, address, rest[0])
        memory.write(thread, address, bytes(rest))
    except OSError as error:
        ignored(error)
        return () if isinstance(error, PermissionError) else (errno.EFAULT,)
    return (0,)


def _restart(server: int, question: bytes, thread: int) -> None:
    """Trace the thread for a moment, and let no wait for a child in this process see it stop.

    The server holds our threads that are waiting already. No other can begin to, since these steps
    run as one, with no bytecode between them at which the interpreter could change threads.
    """
    libc, found = _keeping_the_gil, ctypes.create_string_buffer(_SIGINFO_SIZE)
    hold_our_waits, tell_server = (
        partial(libc.write, server, answer, len(answer))
        for answer in (question + b" 0", question + b" 1")
    )
    wait = partial(libc.waitid, os.P_PID, thread)
    see_stop = partial(wait, found, os.WSTOPPED | os.WEXITED | os.WNOWAIT | ptrace.ALL_THREADS)
    collect_stop = partial(wait, None, os.WSTOPPED | os.WNOHANG | ptrace.ALL_THREADS)

    def next_stop(stop: ptrace.Stop) -> ptrace.Stop:
        resume = partial(libc.ptrace, ptrace.SYSCALL, thread, None, ctypes.c_long(stop.signal))
        # The thread is half changed, so it must go on even if the server has given up.
        results = list(map(operator.call, (hold_our_waits, resume, see_stop, collect_stop)))
        code, status = _CHILD_INFO.unpack_from(found)
        if -1 in results[1:] or code != os.CLD_TRAPPED:
            raise refusal(errno.ESRCH)
        return ptrace.Stop(thread, status << 8 | 0x7F)

    steps = (
        hold_our_waits,
        partial(libc.ptrace, ptrace.SEIZE, thread, None, ctypes.c_long(ptrace.TRACESYSGOOD)),
        partial(libc.ptrace, ptrace.INTERRUPT, thread, None, None),
        tell_server,
        see_stop,
        collect_stop,
    )
    with ignoring(OSError):
        seen = processes.await_call(thread)
        if -1 not in map(operator.call, steps):
            restart.restart(ptrace.Stop(thread, ptrace.INTERRUPT_STATUS), seen, next_stop)
