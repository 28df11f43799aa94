"""Giving a call that a signal has interrupted the end that it would have had without us."""

import errno

from fusetty.host import ptrace
from fusetty.host.clock import MARK
from fusetty.host.ptrace import ERESTARTNOHAND, ERESTARTNOINTR, ERESTARTSYS, Stop, SystemCall
from fusetty.host.syscalls import NAMES
from fusetty.run.calls import files
from fusetty.run.calls.watches import Caller, Watches
from fusetty.run.loop import Loop
from fusetty.run.tracer import registers, transfers
from fusetty.run.tracer.deadlines import FRAGILE_WAITS, SPARE_HALF, Deadline, deadline_of, enforced
from fusetty.run.tracer.registers import IS_X86, Registers, call_stop
from fusetty.run.tracer.tracee import (
    INTERRUPTED,
    Script,
    Tracee,
    leave_alone,
    until_call_stop,
    without_signal,
)

_ON_A_DESCRIPTOR = ("read", "write", "readv", "writev", "preadv2", "pwritev2", "sendfile")


def is_on_node(thread: int, number: int, arguments: tuple[int, ...]) -> bool:
    try:
        fd = Caller(thread, arguments).integer(0)
        return NAMES.get(number) in _ON_A_DESCRIPTOR and files.is_node(thread, fd)
    except OSError:
        return False


def mend(tracee: Tracee, stop: Stop, watches: Watches, loop: Loop) -> Script:
    """At the stop for a signal, for job control, or for an interrupt of ours."""
    thread, in_node_call, tracee.in_node_call = tracee.thread, tracee.in_node_call, False
    call = tracee.interrupted_call()
    if not call:
        return (yield from _finish_transfer(tracee, stop, loop))
    name = NAMES.get(call.number)
    if call.result == -ERESTARTSYS and watches.find(call.number, call.arguments):
        # The listener had yet to take it, so the call has not begun.
        if IS_X86 and name in SPARE_HALF:
            return (yield from _begin_wait(tracee, stop, call))
        later = ptrace.set_result(stop, call, -ERESTARTNOINTR)  # as if the signal came just before
        return stop if later is stop else (yield from leave_alone(tracee, later))
    in_node_call &= name not in FRAGILE_WAITS  # the server's word can come after its call has ended
    if call.result == -errno.EINTR and (in_node_call or is_on_node(thread, *call[:2])):
        return ptrace.set_result(stop, call, -ERESTARTSYS)
    # Linux restarts io_pgetevents by itself, but with its whole timeout. close must never be.
    if (call.result == -errno.EINTR and name != "close") or name == "io_pgetevents":
        if tracee.woke_for_nothing(stop):
            deadline = deadline_of(tracee, call)
            with enforced(deadline, tracee, loop):
                stop = yield from _wait_on(tracee, stop, deadline)
        return (yield from leave_alone(tracee, stop))
    return stop


def _begin_wait(tracee: Tracee, stop: Stop, call: SystemCall) -> Script:
    """Have the kernel make a wait with the signal pending, unseen by the listener.

    Only the kernel can tell whether it gives EINTR, has a result at once, or masks that signal.
    """
    thread, name = tracee.thread, NAMES[call.number]
    registers.set_result(thread, -ERESTARTNOINTR)
    while not (stop.signal and tracee.has_handler(stop.signal)):
        stop = yield stop
        if stop.at_call or tracee.on_release or not tracee.interrupted_call():
            return stop
    signalled, details, place = stop, registers.signal_details(thread), SPARE_HALF[name]
    with registers.signals_blocked(thread):
        yield from until_call_stop(without_signal(stop))
    registers.set_argument(thread, place, MARK << 32 | call.arguments[place] & 0xFFFFFFFF)
    stop = yield signalled  # at a call's entry, this sends the signal anew
    registers.set_argument(thread, place, call.arguments[place])
    if name == "rt_sigtimedwait" and call_stop(thread).value == signalled.signal:
        if address := call.arguments[1]:
            Caller(thread, ()).write(address, details)
        return stop
    while not (stop := (yield stop)).at_call:
        if stop.signal == signalled.signal:
            registers.set_signal_details(thread, details)
            break
    return stop


def _wait_on(tracee: Tracee, stop: Stop, deadline: Deadline) -> Script:
    """Make the call again, for as long as nothing ends it that would end an untraced one."""
    while True:
        if stop.at_call:
            if not (at := call_stop(tracee.thread)).entering:
                if at.value not in INTERRUPTED:
                    return stop
                tracee.interrupt()  # for a stop, even if another thread takes the signal
        elif call := tracee.interrupted_call():
            if not tracee.woke_for_nothing(stop):
                return ptrace.set_result(stop, call, -errno.EINTR)
            if deadline.has_passed():
                return ptrace.set_result(stop, call, deadline.result)
            stop = without_signal(stop)
            if call.result == -errno.EINTR:
                stop = ptrace.set_result(stop, call, -ERESTARTNOHAND)
        stop = yield stop


def _finish_transfer(tracee: Tracee, stop: Stop, loop: Loop) -> Script:
    call = Registers(tracee.thread).finished_call()
    try:
        transfer = call and transfers.cut_short(tracee.thread, call)
    except OSError:
        return stop
    if not (call and transfer):
        return stop
    if not tracee.woke_for_nothing(stop):
        return (yield from leave_alone(tracee, stop))
    deadline = deadline_of(tracee, call)
    with enforced(deadline, tracee, loop):
        return (
            yield from transfers.finish(
                tracee, without_signal(stop), transfer, call.result, deadline
            )
        )
