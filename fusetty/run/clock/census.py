"""Whether all who share the clock are asleep, and how much processor time they have used."""

import contextlib
import os
import threading
from collections import OrderedDict
from collections.abc import Iterator
from time import clock_gettime_ns, monotonic

from fusetty.host.processes import read_quietly
from fusetty.host.processes import signals as signals_of

_RUNNING, _UNINTERRUPTIBLE = b"RD"
# An uninterruptible wait in one of these is for another process, and not for a disk.
_WAITS_FOR_A_PROCESS = (b"request_wait", b"fuse", b"seccomp", b"kernel_clone", b"vfork")
_LONGEST_DISK_WAIT, _LONGEST_SIGNAL_WAIT = 5.0, 0.05  # seconds
_UNKNOWN = -1
_TURN = 2_000_000  # nanoseconds of processor time, in which a thread that has woken is "starting"


def _run_time(thread: int) -> int:
    return int(read_quietly(f"/proc/{thread}/schedstat").split()[0])


class _Thread:
    """Its methods raise OSError once it has gone."""

    def __init__(self, number: int) -> None:
        self.number, self._path = number, f"/proc/{number}/task/{number}"
        self._stat = os.open(f"{self._path}/stat", os.O_RDONLY)
        self._call: int | None = None
        with contextlib.suppress(OSError):
            self._call = os.open(f"{self._path}/syscall", os.O_RDONLY)
        self._expected: tuple[object, float] = None, 0  # why it should wake, and by which true time

    def is_awake(self) -> bool:
        """One that is stopped is not. If that is news, the tracer has work.

        Neither file would do alone. The state says "asleep" from some time before the thread is.
        The call says so until an idle processor has taken up a wake-up that was sent to it.
        """
        if self.is_running():
            return True
        line = os.pread(self._stat, 48, 0)
        state = line[line.rindex(b")") + 2]
        return self._will_wake() if state == _UNINTERRUPTIBLE else state == _RUNNING

    def is_running(self) -> bool:
        """Or waiting for a processor. With False it may be awake all the same."""
        try:
            return self._call is not None and os.pread(self._call, 4, 0) == b"runn"
        except PermissionError:
            return False

    def close(self) -> None:
        for fd in filter(None, (self._stat, self._call)):
            os.close(fd)

    def _will_wake(self) -> bool:
        """From an uninterruptible wait. If it does not after all, time must not stop for good."""
        place, signals, patience = read_quietly(f"{self._path}/wchan"), 0, _LONGEST_DISK_WAIT
        if any(name in place for name in _WAITS_FOR_A_PROCESS):
            # FUSE reports only a call's first signal, and the tracer looks for others at intervals.
            if not (signals := signals_of(self.number).disturbing):
                return False
            patience = _LONGEST_SIGNAL_WAIT
        if (cause := (_run_time(self.number), signals)) != self._expected[0]:
            self._expected = cause, monotonic() + patience
        return monotonic() < self._expected[1]


class Process:
    """Its methods raise OSError once it has gone."""

    changes_unseen = False  # it may gain a thread though its processor time stays the same
    is_launcher = False  # its first thread's children are its command and orphans, not helpers

    def __init__(self, pid: int, is_ours: bool) -> None:
        self.pid = pid
        self.is_ours = is_ours  # a server or a helper, whose work takes no simulated time
        self._clock = ~pid << 3 | 2
        self.charged = self.processor_time()  # simulated time has been passed for this much
        self.slept_at = -1  # its processor time when all were last asleep
        self._stat = os.open(f"/proc/{pid}/task/{pid}/stat", os.O_RDONLY)
        self._threads: dict[int, _Thread] = {}
        self._count = _UNKNOWN
        self._last_awake: _Thread | None = None

    def processor_time(self) -> int:
        """It changes whenever one of the threads leaves a processor."""
        return clock_gettime_ns(self._clock)

    def awake(self, may_have_run: bool = True) -> Iterator[int]:
        """The threads that are running, or that will without time passing.

        It is quicker for a process that has not run since it was last found asleep.
        """
        if may_have_run or self._count == _UNKNOWN or self.changes_unseen:
            self._follow_threads()
        for thread in self._threads.values():
            try:
                if thread.is_awake():
                    self._last_awake = thread
                    yield thread.number
            except OSError:  # it has ended, and another may have taken its place in the count
                self._count = _UNKNOWN
                yield thread.number

    def is_still_awake(self) -> bool:
        """A quick look at the thread that was last found so. The others may be awake too."""
        thread, self._last_awake = self._last_awake, None
        if thread and self._threads.get(thread.number) is thread and thread.is_running():
            self._last_awake = thread
        return bool(self._last_awake)

    def children(self) -> list[int]:
        """For a process that is not traced, since we hear of no fork of such a one."""
        parents = self._threads.keys() - {self.pid} if self.is_launcher else self._threads
        names = (f"/proc/{thread}/task/{thread}/children" for thread in parents)
        return [int(child) for name in names for child in read_quietly(name).split()]

    def close(self) -> None:
        """Give its descriptors back."""
        os.close(self._stat)
        for thread in self._threads.values():
            thread.close()

    def _count_threads(self) -> int:
        return int(os.pread(self._stat, 512, 0).rpartition(b")")[2].split(None, 18)[17])

    def _list_threads(self) -> set[int]:
        return set(map(int, os.listdir(f"/proc/{self.pid}/task")))

    def _follow_threads(self) -> None:
        if self._count_threads() == self._count:
            return
        self._count = len(numbers := self._list_threads())
        for number in self._threads.keys() - numbers:
            self._threads.pop(number).close()
        for number in numbers - self._threads.keys():
            try:
                self._threads[number] = _Thread(number)
            except (FileNotFoundError, ProcessLookupError):
                self._count = _UNKNOWN


class _Supervisor(Process):
    """Our own threads, but for the one that is looking."""

    changes_unseen = True

    def __init__(self) -> None:
        self._threads = {}
        super().__init__(os.getpid(), is_ours=True)

    def processor_time(self) -> int:
        total = 0
        for thread in self._threads:
            try:
                total += clock_gettime_ns(~thread << 3 | 6)
            except OSError:
                self._count = _UNKNOWN
        return total

    def _count_threads(self) -> int:
        return threading.active_count() - 1

    def _list_threads(self) -> set[int]:
        return super()._list_threads() - {threading.get_native_id()}


class Census:
    """The processes that share the clock."""

    def __init__(self) -> None:
        self.processes = OrderedDict[int, Process]({os.getpid(): _Supervisor()})
        # We have to look for the children of these. Our own threads run fusermount3 for a user.
        self._untraced = {os.getpid()}
        self._woke_at: dict[int, tuple[int, int]] = {}  # a thread's run time then, and lately

    def add(self, pid: int, is_ours: bool, with_children: bool = False) -> None:
        """Nothing happens if it has gone already."""
        with contextlib.suppress(OSError):
            if pid not in self.processes:
                self.processes[pid] = Process(pid, is_ours)
            self.processes[pid].is_ours |= is_ours
            if with_children:
                self._untraced.add(pid)

    def add_launcher(self, pid: int) -> None:
        """One above us, which also answers calls of the command."""
        self.add(pid, is_ours=True, with_children=True)
        if pid in self.processes:
            self.processes[pid].is_launcher = True

    def remove(self, pid: int) -> None:
        """Nothing happens if it is not there."""
        self._untraced.discard(pid)
        if process := self.processes.pop(pid, None):
            process.close()

    def all_asleep(self) -> bool:
        """One thread may wake another while we look. So none may have run from start to end."""
        everyone, process = list(self.processes.values()), None
        try:
            if (process := everyone[0]).is_still_awake():
                return False
            before = [(process := each).processor_time() for each in everyone]
            for process, time in zip(everyone, before, strict=True):
                if any(process.awake(time != process.slept_at)):
                    self.processes.move_to_end(process.pid, last=False)  # it is likely to be again
                    return False
            for process, time in zip(everyone, before, strict=True):
                if process.processor_time() != time or self._has_new_children(process, time):
                    return False
        except OSError:
            self._remove_if_gone(process)
            return False
        for process, time in zip(everyone, before, strict=True):
            process.charged = process.slept_at = time
        self._woke_at.clear()
        return True

    def _has_new_children(self, process: Process, time: int) -> bool:
        if process.slept_at == time or process.pid not in self._untraced:
            return False
        new = [child for child in process.children() if child not in self.processes]
        for child in new:
            self.add(child, is_ours=True, with_children=True)
        return bool(new)

    def work_done(self) -> tuple[int, bool]:
        """The processor time that programs have used since we last looked, or all were asleep.

        And whether a thread that has woken has yet to have its turn.
        """
        used, awake, is_ours_awake = 0, set[int](), False
        for process in list(self.processes.values()):
            try:
                if process.is_ours:
                    is_ours_awake = is_ours_awake or any(process.awake())
                else:
                    before, process.charged = process.charged, process.processor_time()
                    used += process.charged - before
                    awake.update(process.awake())
            except OSError:
                self._remove_if_gone(process)
        return used, self._is_any_starting(awake) or is_ours_awake

    def forgive(self) -> None:
        """Leave the processor time so far out of `work_done`."""
        for process in self.processes.values():
            with contextlib.suppress(OSError):
                if not process.is_ours:
                    process.charged = process.processor_time()

    def _is_any_starting(self, awake: set[int]) -> bool:
        """A thread is taken to have slept if it is asleep, and has not run since the last look."""
        is_any, before, self._woke_at = False, self._woke_at, {}
        for thread in awake | before.keys():
            with contextlib.suppress(OSError):
                ran = _run_time(thread)
                then, lately = before.get(thread, (ran, ran))
                if thread in awake or ran != lately:
                    self._woke_at[thread] = then, ran
                is_any |= thread in awake and ran - then < _TURN
        return is_any

    def _remove_if_gone(self, process: Process | None) -> None:
        if process and not os.path.exists(f"/proc/{process.pid}"):
            self.remove(process.pid)
