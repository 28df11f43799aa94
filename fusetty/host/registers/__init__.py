"""Changing the system call of a stopped thread, in the same way on every architecture."""

from collections.abc import Mapping

from fusetty.host import ptrace
from fusetty.host.ptrace import ERESTARTNOINTR, RESTARTS, Steps, Stop, SystemCall
from fusetty.host.syscalls import MACHINE

if MACHINE == "aarch64":
    from fusetty.host.registers import aarch64 as machine
else:
    from fusetty.host.registers import x86_64 as machine  # type: ignore[no-redef]

is_32_bit, set_number = machine.is_32_bit, machine.set_number
END_CALL_TAKES_STOPS = machine.DECIDES_BEFORE_SIGNAL_STOP


def last_call(thread: int, seen: SystemCall | None) -> SystemCall | None:
    """At a signal's stop: the call that the thread is leaving. `seen` is its latest known one."""
    return machine.last_call(thread, seen)


def stack_pointer(thread: int) -> int:
    """Its value."""
    return int(machine.read(thread)[machine.SP])


def set_arguments(thread: int, values: Mapping[int, int]) -> None:
    """By their positions, at a call's entry. At its exit, any but the first may be put back."""
    machine.write(thread, {machine.ARGUMENTS[position]: each for position, each in values.items()})


def aim_at(thread: int, call: SystemCall) -> None:
    """Past a call: move the thread back to the instruction, so that it makes this call next."""
    changes = dict(zip(machine.ARGUMENTS, call.arguments, strict=False))
    changes |= {machine.NUMBER: call.number, machine.PC: call.address - machine.INSTRUCTION_SIZE}
    set_number(thread, -1)  # or the kernel might move it back once more
    machine.write(thread, changes)


def return_from(thread: int, call: SystemCall) -> None:
    """Past any call: have the registers as they are when this call has returned its result."""
    aim_at(thread, call)
    machine.write(thread, {machine.PC: call.address, machine.RESULT: call.result})


def end_call(stop: Stop, call: SystemCall, result: int) -> Steps[None]:
    """Give a call another result, at its exit or at a signal's stop after it.

    This is the one way to restart a call: the result may be any of RESTARTS, and means what it does
    to the kernel. On aarch64 that can take more stops, after which the signal comes again.
    """
    thread = stop.thread
    if not stop.at_call and END_CALL_TAKES_STOPS:
        if result not in RESTARTS:
            return_from(thread, call._replace(result=result))
            return
        if not (yield from _back_to_exit(stop, call)):
            return
    if result == -ERESTARTNOINTR and (stop.at_call or END_CALL_TAKES_STOPS):
        aim_at(thread, call)
        return
    machine.write(thread, {machine.RESULT: result})
    if result in RESTARTS and (stop.at_call or END_CALL_TAKES_STOPS):
        ptrace.interrupt(thread)  # the kernel looks at the result only on its way to a signal


def _back_to_exit(stop: Stop, call: SystemCall) -> Steps[bool]:
    """Enter the call again and skip it. False if job control came first: the call then restarts."""
    aim_at(stop.thread, call)
    mask = ptrace.signal_mask(stop.thread)
    ptrace.set_signal_mask(stop.thread, ptrace.ALL_SIGNALS)  # the kernel queues the signal again
    while not (stop.at_call or stop.by_job_control):
        stop = yield
    ptrace.set_signal_mask(stop.thread, mask)
    if stop.by_job_control:
        return False
    set_number(stop.thread, -1)
    yield
    set_number(stop.thread, call.number)
    return True
