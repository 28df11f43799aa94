"""What is to become of a call that a signal has interrupted. These rules need no process."""

import enum
import errno

from fusetty.host.processes import Signals
from fusetty.host.ptrace import (
    ERESTARTNOHAND,
    ERESTARTNOINTR,
    ERESTARTSYS,
    INTERRUPTED,
    RESTARTS,
    Stop,
)
from fusetty.host.syscalls import CALLS, Restart
from fusetty.run.calls.timeouts import FRAGILE_WAITS

# The result with which a wait is left for the kernel to restart. `ends_wait` does the rest.
RESTART_CODES = {
    Restart.ALWAYS: -ERESTARTNOINTR,
    Restart.WITH_SA_RESTART: -ERESTARTSYS,
    Restart.UNLESS_HANDLED: -ERESTARTNOHAND,
    Restart.AFRESH: -ERESTARTNOHAND,
    Restart.NEVER: -ERESTARTNOHAND,
}


class Cause(enum.Enum):
    """Why a thread has stopped on its way out of a call."""

    NOTHING = "an ignored signal, or an interrupt of ours"  # an untraced one would have slept on
    HANDLER = "a signal with a handler"
    STOP = "job control, or a fatal signal"
    RELEASE = "another tracer"


class Remedy(enum.Enum):
    """What we do there."""

    NONE = "the kernel's result stands"
    RESTART = "it had not reached us, so it is made again"
    BEGIN_WAIT = "it had not reached us, so the kernel makes it with the signal pending"
    RESTART_AS_TTY = "it is on a node, so it restarts as on a terminal"
    WAIT_ON = "it waits on until its first deadline"
    KEEP = "its result stands, whichever signals follow"
    FINISH = "the rest of it is transferred"


def cause_of(stop: Stop, signals: Signals | None, is_wanted: bool) -> Cause:
    """`signals` is needed only if the stop has a signal."""
    bit = 1 << stop.signal >> 1
    if signals and signals.caught & bit:
        return Cause.HANDLER
    if is_wanted:
        return Cause.RELEASE
    is_ignored = not bit or (signals and signals.ignored & bit)
    return Cause.NOTHING if is_ignored and not stop.by_job_control else Cause.STOP


def remedy_for(
    name: str, result: int, cause: Cause, *, is_watched: bool, on_node: bool, is_short: bool
) -> Remedy:
    """`is_short` says that it is a transfer which only a signal could have ended so early."""
    if result == -ERESTARTSYS and is_watched:
        if name not in FRAGILE_WAITS or CALLS[name].spare is None:
            return Remedy.RESTART
        return Remedy.BEGIN_WAIT if cause is Cause.HANDLER else Remedy.NONE
    if result == -errno.EINTR and on_node and name not in FRAGILE_WAITS:
        return Remedy.RESTART_AS_TTY
    is_afresh = result in RESTARTS and name in CALLS and CALLS[name].restart is Restart.AFRESH
    # close has closed the descriptor even if it gives EINTR.
    if (result == -errno.EINTR and name != "close") or is_afresh:
        return Remedy.WAIT_ON if cause is Cause.NOTHING else Remedy.KEEP
    if is_short and result not in INTERRUPTED:
        return Remedy.FINISH if cause is Cause.NOTHING else Remedy.KEEP
    return Remedy.NONE


def ends_wait(restart: Restart, cause: Cause) -> bool:
    """Whether a wait that was left to be restarted is over, and its deadline no longer ours."""
    return restart is Restart.NEVER if cause is Cause.STOP else cause is not Cause.NOTHING


def is_false_alarm(signals: Signals, was_interrupted_by_us: bool) -> bool:
    """Whether a thread that has woken in a node's call would have slept on in a terminal's."""
    return not signals.disturbing and bool(signals.pending or was_interrupted_by_us)
