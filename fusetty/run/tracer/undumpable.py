"""Serving a process that we trace, but may not look into.

Such a process has called prctl(PR_SET_DUMPABLE, 0), runs a file that it cannot read, or has changed
its user where root lacks CAP_SYS_PTRACE. We make it dumpable for as long as it takes to open its
memory, and keep that open. Its paths and descriptors stay hidden, so a stat is mended afterwards.
"""

import contextlib
import os
from collections.abc import Iterator
from functools import partial

from fusetty.host import memory, processes
from fusetty.host.log import ignored, ignoring
from fusetty.host.ptrace import INTERRUPTED, Steps
from fusetty.host.syscalls import libc
from fusetty.run.calls import disguise
from fusetty.run.calls.watches import Later, Outcome, Watch, WatchedCall
from fusetty.run.tracer.hooks import Hooks
from fusetty.run.tracer.injection import Injection, Injector, inject

_GET_DUMPABLE, _SET_DUMPABLE = 3, 4


class Undumpables(Hooks):
    """Keeps their memory within reach of `DirectMemory`, for our answers and for a server's."""

    def __init__(self, injector: Injector) -> None:
        self._injector = injector
        self._memories: dict[int, memory.OpenMemory | None] = {}  # by thread; None is out of reach
        self._opening: list[int] = []  # the processes that are dumpable only for the moment

    def answer_stat(self, watch: Watch, request: WatchedCall) -> Outcome | Later:
        """Answer as the watch does, or else let the kernel answer and mend the result."""
        if not (self._opening and processes.process_of(request.thread) in self._opening):
            try:
                return watch.answer(request)
            except PermissionError as error:
                ignored(error)
        tracee = self._injector.able(request.thread)
        if not tracee or not self._memories.get(request.thread, True):
            return None
        return inject(tracee, partial(self._stat, watch.call, request))

    def prepare_restart(self, thread: int) -> bool:
        """For a thread in an ioctl: whether we shall reach its memory if that is made again."""
        if thread in self._memories or not (tracee := self._injector.able(thread)):
            return False
        inject(tracee, self._open_memory)
        return True

    def executed(self, pid: int) -> None:
        self._memories.pop(pid, None)

    def ended(self, thread: int) -> None:
        self._memories.pop(thread, None)

    def may_release(self, thread: int) -> bool:
        self._memories.pop(thread, None)  # we would not hear of its next exec
        return True

    def _stat(self, name: str, request: WatchedCall, injection: Injection) -> Steps[int | None]:
        if injection.thread not in self._memories:
            yield from self._open_memory(injection)
        result = yield from injection.call(name, *request.arguments)
        if result == 0:
            address = request.arguments[disguise.RESULT_POSITIONS[name]]
            disguise.mend_result(injection.thread, address, is_statx=name == "statx")
        return None if result in INTERRUPTED else result

    def _open_memory(self, injection: Injection) -> Steps[None]:
        thread = injection.thread
        if not (opened := _open(thread)):
            self._opening.append(process := processes.process_of(thread))
            try:
                if (yield from injection.call("prctl", _GET_DUMPABLE)) != 1:
                    yield from injection.call("prctl", _SET_DUMPABLE, 1)
                    opened = _open(thread)
                    yield from injection.call("prctl", _SET_DUMPABLE, 0)
            finally:
                self._opening.remove(process)
        self._memories[thread] = opened or _open(thread)  # another of its threads may have it now


def _open(thread: int) -> memory.OpenMemory | None:
    with ignoring(OSError), _as_its_user(thread):
        return memory.keep_open(thread)
    return None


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
