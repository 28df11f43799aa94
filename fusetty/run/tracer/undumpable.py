"""Serving a process that we trace, but may not look into.

Such a process has called prctl(PR_SET_DUMPABLE, 0), runs a file that it cannot read, or has changed
its user where root lacks CAP_SYS_PTRACE. We make it dumpable for as long as it takes to open its
memory, and keep that open. Its paths and descriptors stay hidden, so a stat is mended afterwards.
"""

import contextlib
import os
from collections.abc import Iterator
from functools import partial
from weakref import WeakSet

from fusetty.host import memory, processes
from fusetty.host.syscalls import libc
from fusetty.run.calls import disguise
from fusetty.run.calls.watches import Later, Outcome, Watch, WatchedCall
from fusetty.run.tracer import errands
from fusetty.run.tracer.tracee import INTERRUPTED, Puppet, Steps, Tracee

_GET_DUMPABLE, _SET_DUMPABLE = 3, 4


class Undumpables:
    """Keeps their memory within reach of `DirectMemory`, for our answers and for a server's."""

    def __init__(self, errands: errands.Errands) -> None:
        self._errands = errands
        self._beyond_reach: WeakSet[Tracee] = WeakSet()
        self._opening: list[int] = []  # the processes that are dumpable only for the moment

    def answer_stat(self, watch: Watch, request: WatchedCall) -> Outcome | Later:
        """Answer as the watch does, or else let the kernel answer and mend the result."""
        if not (self._opening and processes.process_of(request.thread) in self._opening):
            try:
                return watch.answer(request)
            except PermissionError:
                pass
        tracee = self._errands.able(request.thread)
        if not tracee or tracee in self._beyond_reach:
            return None
        return errands.send_on(tracee, partial(self._stat, tracee, watch.call, request))

    def prepare_restart(self, tracee: Tracee) -> bool:
        """For a thread in an ioctl: whether we shall reach its memory if that is made again."""
        if tracee.memory or tracee in self._beyond_reach or not self._errands.able(tracee.thread):
            return False
        errands.send_on(tracee, partial(self._open_memory, tracee))
        return True

    def _stat(
        self, tracee: Tracee, name: str, request: WatchedCall, puppet: Puppet, scratch: int
    ) -> Steps[int | None]:
        if not tracee.memory:
            yield from self._open_memory(tracee, puppet, scratch)
        result = yield from puppet.call(name, *request.arguments)
        if result == 0:
            address = request.arguments[disguise.RESULT_POSITIONS[name]]
            disguise.mend_result(tracee.thread, address, is_statx=name == "statx")
        return None if result in INTERRUPTED else result

    def _open_memory(self, tracee: Tracee, puppet: Puppet, _scratch: int) -> Steps[None]:
        if _keep_memory(tracee):
            return
        self._opening.append(process := processes.process_of(tracee.thread))
        try:
            if (yield from puppet.call("prctl", _GET_DUMPABLE)) != 1:
                yield from puppet.call("prctl", _SET_DUMPABLE, 1)
                _keep_memory(tracee)
                yield from puppet.call("prctl", _SET_DUMPABLE, 0)
        finally:
            self._opening.remove(process)
        if not (
            tracee.memory or _keep_memory(tracee)
        ):  # another of its threads may have been first
            self._beyond_reach.add(tracee)


def _keep_memory(tracee: Tracee) -> bool:
    with contextlib.suppress(OSError), _as_its_user(tracee.thread):
        tracee.memory = memory.keep_open(tracee.thread)
    return bool(tracee.memory)


@contextlib.contextmanager
def _as_its_user(thread: int) -> Iterator[None]:
    """Without CAP_SYS_PTRACE, root may open only the memory of the user that it has for files."""
    owner = os.stat(f"/proc/{thread}")
    if (owner.st_uid, owner.st_gid) == (os.geteuid(), os.getegid()):
        yield
        return
    libc.setfsgid(owner.st_gid)
    libc.setfsuid(owner.st_uid)
    try:
        yield
    finally:
        libc.setfsuid(os.geteuid())
        libc.setfsgid(os.getegid())
        libc.prctl(_SET_DUMPABLE, 1, 0, 0, 0)  # the change of user has cleared that
