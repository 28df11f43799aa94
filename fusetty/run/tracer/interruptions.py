"""Giving a call that a signal has interrupted the end that it would have had without us."""

import contextlib
import errno
import logging
import math
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

from fusetty.host import processes, ptrace
from fusetty.host.clock import SECOND
from fusetty.host.log import ignoring
from fusetty.host.ptrace import ERESTARTNOINTR, ERESTARTSYS, INTERRUPTED, Steps, SystemCall
from fusetty.host.syscalls import CALLS, NAMES, Restart
from fusetty.run.calls import files, transfers
from fusetty.run.calls.socket_options import socket_limit
from fusetty.run.calls.timeouts import limit_of, marked
from fusetty.run.calls.transfers import Transfer
from fusetty.run.calls.watches import Caller, Watches
from fusetty.run.loop import Loop
from fusetty.run.tracer.injection import Injection
from fusetty.run.tracer.rules import RESTART_CODES, Cause, Remedy, ends_wait, remedy_for
from fusetty.run.tracer.tracee import Script, Tracee

log = logging.getLogger(__name__)

_ON_A_DESCRIPTOR = ("read", "write", "readv", "writev", "preadv2", "pwritev2", "sendfile", "splice")
_AGAIN = 0.01  # seconds, in case an interrupt came before the thread was back in its call


class _Deadline(NamedTuple):
    when: float = math.inf
    result: int = 0

    def has_passed(self) -> bool:
        return time.monotonic() >= self.when


def is_on_node(thread: int, call: SystemCall) -> bool:
    """Whether it reads or writes one of our nodes."""
    with ignoring(OSError):
        fd = Caller(thread, call.arguments).integer(0)
        return NAMES.get(call.number) in _ON_A_DESCRIPTOR and files.is_node(thread, fd)
    return False


def mend(tracee: Tracee, watches: Watches, loop: Loop) -> Script:
    """At the stop for a signal, for job control, or for an interrupt of ours."""
    call, in_node_call = tracee.leaving_call()
    if not call:
        return
    thread, stop, name = tracee.thread, tracee.stop, NAMES.get(call.number, "")
    transfer = None
    with ignoring(OSError):
        transfer = transfers.cut_short(name, Caller(thread, call.arguments), call.result)
    if not (transfer or call.result in INTERRUPTED):
        return
    remedy = remedy_for(
        name,
        call.result,
        cause := tracee.cause(),
        is_watched=bool(watches.find(call.number, call.arguments)),
        on_node=call.result == -errno.EINTR and (in_node_call or is_on_node(thread, call)),
        is_short=bool(transfer),
    )
    about = thread, name or call.number, call.result, cause.value, stop.signal, remedy.value
    log.debug("thread %d: %s gave %d for %s (signal %d): %s", *about)
    if remedy in (Remedy.RESTART, Remedy.RESTART_AS_TTY):
        code = ERESTARTNOINTR if remedy is Remedy.RESTART else ERESTARTSYS
        yield from tracee.end_call(call, -code)
    elif remedy is Remedy.BEGIN_WAIT:
        yield from _begin_wait(tracee, name, call)
    elif remedy in (Remedy.WAIT_ON, Remedy.FINISH):
        tracee.pass_signal(0)
        with _enforced(deadline := _deadline(tracee, name, call), tracee, loop):
            if transfer:
                yield from _finish_transfer(tracee, call, transfer, deadline)
            else:
                yield from _wait_on(tracee, name, call, deadline)
    if remedy is Remedy.KEEP or (remedy is Remedy.RESTART and tracee.stop is not stop):
        yield from tracee.until_entry()


def wait_again(
    tracee: Tracee, call: SystemCall, restart: Restart, on_signal: Callable[[], int] = int
) -> Steps[bool]:
    """Restart a wait that has been interrupted, unless a signal ends it as `restart` says.

    With True the thread is at the wait's entry again. With False the wait is over.
    `on_signal` is called for each signal that is not ignored, and may fail the wait with -errno.
    """
    yield from tracee.end_call(call, RESTART_CODES[restart])
    while not (yield).at_call:
        if (cause := tracee.cause()) is Cause.NOTHING:
            tracee.pass_signal(0)
        elif (failure := on_signal()) or ends_wait(restart, cause):
            log.debug("thread %d: its wait is ended by %s", tracee.thread, cause.value)
            if failure or restart is Restart.NEVER:
                yield from tracee.end_call(call, failure or -errno.EINTR)
            yield from tracee.until_entry()
            return False
    return True


def time_out(tracee: Tracee, call: SystemCall, result: int) -> Script:
    """End a wait that has been interrupted, as if its time had run out."""
    yield from tracee.end_call(call, result)
    timeout = CALLS[NAMES[call.number]].timeout
    if timeout and timeout.mask_at is not None and call.arguments[timeout.mask_at]:
        tracee.interrupt()  # the kernel puts the old mask back only on its way to a signal


def _wait_on(tracee: Tracee, name: str, call: SystemCall, deadline: _Deadline) -> Script:
    restart = Restart.AFRESH if call.result != -errno.EINTR else Restart.NEVER
    while not deadline.has_passed():
        if not (yield from wait_again(tracee, call, restart)):
            return
        yield
        if not tracee.call or tracee.call.result not in INTERRUPTED:
            return
    log.debug("thread %d: %s has reached its deadline", tracee.thread, name)
    yield from time_out(tracee, call, deadline.result)


def _begin_wait(tracee: Tracee, name: str, call: SystemCall) -> Script:
    """Only the kernel can tell whether it gives EINTR, has a result at once, or masks the signal.

    So we take the signal away, and send it again at the wait's entry with its own siginfo.
    """
    number, details = tracee.stop.signal, ptrace.signal_details(tracee.thread)
    tracee.pass_signal(0)
    with Injection(tracee, call) as injection:
        arguments = marked(name, call.arguments)
        injection.result = yield from injection.wait(name, *arguments, signal=number)
    if name == "rt_sigtimedwait" and injection.result == number:
        if address := call.arguments[1]:
            injection.write(address, details)
        return
    while not (stop := (yield)).at_call:
        if stop.signal == number:
            ptrace.set_signal_details(tracee.thread, details)
            return


def _finish_transfer(
    tracee: Tracee, call: SystemCall, transfer: Transfer, deadline: _Deadline
) -> Script:
    with Injection(tracee, call) as injection:
        injection.result = done = call.result
        while buffer := transfer.rest(done):
            result = yield from injection.wait(transfer.name, *transfer.arguments(*buffer))
            injection.result = done = done + max(result, 0)
            has_failed = result <= 0 and result not in INTERRUPTED
            is_ended = tracee.is_wanted or processes.signals(tracee.thread).disturbing
            if has_failed or is_ended or deadline.has_passed():
                return


def _deadline(tracee: Tracee, name: str, call: SystemCall) -> _Deadline:
    """When the call would have given up. If we did not see it begin, its time counts from now."""
    caller, limit = Caller(tracee.thread, call.arguments), None
    with ignoring(OSError):
        if name in CALLS:
            limit = socket_limit(name, caller) or limit_of(name, call.arguments, caller.read)
    if not limit or limit.clock is not None:
        return _Deadline()
    is_seen = tracee.call and tracee.call.number == call.number
    began = tracee.call_began if is_seen else time.monotonic()
    return _Deadline(began + limit.nanoseconds / SECOND, limit.result)


@contextlib.contextmanager
def _enforced(deadline: _Deadline, tracee: Tracee, loop: Loop) -> Iterator[None]:
    """Interrupt the thread at the deadline, since a restarted call has its whole timeout again."""
    running = True

    def ring() -> None:
        if running:
            tracee.interrupt()
            loop.call_after(_AGAIN, ring)

    if deadline.when < math.inf:
        loop.call_at(deadline.when, ring)
    try:
        yield
    finally:
        running = False
