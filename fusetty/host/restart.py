"""Turning the EINTR with which a thread leaves a call into a restart, by tracing it for a moment.

Call these in a thread that ends afterwards: that lets go of a tracee whatever has become of it.
"""

import contextlib
import errno
import os
import time
from collections.abc import Callable

from fusetty.host import processes, ptrace, registers
from fusetty.host.ptrace import Stop, SystemCall
from fusetty.host.syscalls import NAMES

_LETTING_GO = 3.0  # seconds for the thread that held them last to end


def hold(thread: int) -> None:
    """It will stop as it leaves the call in which it waits."""
    ptrace.seize(thread)
    ptrace.interrupt(thread)


def _next_stop(stop: Stop) -> Stop:
    ptrace.resume(stop.thread, stop.signal, stop_at_calls=True)
    return ptrace.next_stop(stop.thread)


def restart(
    stop: Stop, seen: SystemCall | None, next_stop: Callable[[Stop], Stop] = _next_stop
) -> None:
    """From here the kernel's own signal code chooses between a restart and EINTR, as for a tty.

    `seen` is what `processes.await_call` said while the thread still waited. `next_stop`
    resumes the thread until it stops again, which only aarch64 needs.
    """
    call = registers.last_call(stop.thread, seen)
    if call and call.result == -errno.EINTR:
        steps = registers.end_call(stop, call, -ptrace.ERESTARTSYS)
        with contextlib.suppress(StopIteration):
            next(steps)
            while True:
                steps.send(stop := next_stop(stop))
        if stop.at_call:
            stop = next_stop(stop)
    ptrace.detach(stop.thread, stop.signal)


def hold_waiting_threads(process: int, held: set[int]) -> None:
    """Stop those that wait for a child. Their calls go on when we let go, none the wiser.

    They are added to `held`. Those that are in it already are left alone.
    """
    for thread in set(map(int, os.listdir(f"/proc/{process}/task"))) - held:
        call = processes.await_call(thread)
        if call and NAMES.get(call.number) in ("wait4", "waitid"):
            deadline = time.monotonic() + _LETTING_GO
            while processes.tracer_of(thread) and time.monotonic() < deadline:
                time.sleep(0.0002)
            hold(thread)
            held.add(thread)
            ptrace.next_stop(thread)
