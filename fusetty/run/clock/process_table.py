"""The processes that share the clock: whether all are asleep, and how much they have computed."""

import os
import threading
from collections import deque
from collections.abc import Iterator
from itertools import repeat
from time import clock_gettime_ns

from fusetty.host.log import ignored, ignoring
from fusetty.host.processes import read_quietly
from fusetty.run.clock.computing import Sample
from fusetty.run.clock.threads import PLACE_SIZE, Thread, run_time, sleeping_places

PID_COUNTER = "/proc/sys/kernel/ns_last_pid"  # it changes with each new thread or process


class Process:
    """Its methods raise OSError once it has gone."""

    is_launcher = False  # its first thread's children are its command and orphans, not helpers

    def __init__(self, pid: int, is_ours: bool) -> None:
        self.pid = pid
        self.is_ours = is_ours  # a server or a helper, whose work takes no simulated time
        self.threads: dict[int, Thread] = {}
        self.counted = self.processor_time()  # by the latest sample, or when all were last asleep
        self._stat = os.open(f"/proc/{pid}/task/{pid}/stat", os.O_RDONLY)

    def processor_time(self) -> int:
        """It changes whenever one of the threads leaves a processor."""
        return clock_gettime_ns(~self.pid << 3 | 2)

    def clocks(self) -> list[int]:
        """The clocks that together count its processor time."""
        return [~self.pid << 3 | 2]

    def update_threads(self, always: bool = False) -> bool:
        """True if they have changed. Unless `always`, we look only if their number has."""
        if not always and self._count_threads() == len(self.threads):
            return False
        if (numbers := self._list_threads()) == self.threads.keys():
            return False
        for number in self.threads.keys() - numbers:
            self.threads.pop(number).close()
        for number in numbers - self.threads.keys():
            with ignoring(FileNotFoundError, ProcessLookupError):
                self.threads[number] = Thread(number)
        return True

    def children(self) -> list[int]:
        """For a process that is not traced, since we hear of no fork of such a one."""
        parents = self.threads.keys() - {self.pid} if self.is_launcher else self.threads
        names = (f"/proc/{thread}/task/{thread}/children" for thread in parents)
        return [int(child) for name in names for child in read_quietly(name).split()]

    def close(self) -> None:
        """Give its descriptors back."""
        os.close(self._stat)
        for thread in self.threads.values():
            thread.close()

    def _count_threads(self) -> int:
        return int(os.pread(self._stat, 512, 0).rpartition(b")")[2].split(None, 18)[17])

    def _list_threads(self) -> set[int]:
        return set(map(int, os.listdir(f"/proc/{self.pid}/task")))


class _Supervisor(Process):
    """Our own threads, but for the one that is looking."""

    def clocks(self) -> list[int]:
        return [~thread << 3 | 6 for thread in self.threads]

    def _count_threads(self) -> int:
        return threading.active_count() - 1

    def _list_threads(self) -> set[int]:
        return super()._list_threads() - {threading.get_native_id()}


class ProcessTable:
    """Every wake-up costs one `all_asleep`, so that works on flat lists which are kept ready."""

    def __init__(self) -> None:
        self._supervisor = _Supervisor(os.getpid(), is_ours=True)
        self.processes: dict[int, Process] = {os.getpid(): self._supervisor}
        # We have to look for these ones' threads and children.
        # Our own threads run fusermount3 for a user.
        self._untraced = {os.getpid()}
        self._lately_awake = deque[Thread](maxlen=2)  # most often a program's and its server's
        self._pid_counter = os.open(PID_COUNTER, os.O_RDONLY)
        self._newest = b""  # what that said when all were last asleep
        self._is_stale = True  # the lists below
        self._clocks: list[int] = []
        self._owners: list[Process] = []  # of the clocks
        self._slept_at: list[int] = []  # what the clocks said when all were last asleep
        self._threads: list[Thread] = []
        self._wchans: list[int] = []

    def add(self, pid: int, is_ours: bool, with_children: bool = False) -> None:
        """Nothing happens if it has gone already."""
        with ignoring(OSError):
            if pid not in self.processes:
                self.processes[pid], self._is_stale = Process(pid, is_ours), True
            self.processes[pid].is_ours |= is_ours
            if with_children:
                self._untraced.add(pid)

    def add_launcher(self, pid: int) -> None:
        """One above us, which also answers calls of the command."""
        self.add(pid, is_ours=True, with_children=True)
        if pid in self.processes:
            self.processes[pid].is_launcher = True

    def add_thread(self) -> None:
        """A traced process has a new one."""
        self._is_stale = True

    def remove(self, thread: int) -> None:
        """It has ended, and with a process's first thread so has the process."""
        self._untraced.discard(thread)
        self._is_stale = True
        if process := self.processes.pop(thread, None):
            process.close()

    def is_surely_awake(self) -> bool:
        """A quick look at the threads that have lately been awake. False means nothing."""
        try:
            return not self._is_stale and any(map(Thread.is_running, self._lately_awake))
        except OSError as error:
            self._recover(error)
            return False

    def all_asleep(self, still: bool = False) -> bool:
        """One thread may wake another while we look, so none may have run from start to end.

        With `still`, none may have run since all were last asleep either.
        """
        try:
            if self._is_stale or self._supervisor.update_threads():
                self._refresh()
            times = list(map(clock_gettime_ns, self._clocks))
            readings = zip(self._owners, times, self._slept_at, strict=True)
            have_run = {process: time for process, time, before in readings if time != before}
            if still and have_run:
                return False
            newest = os.pread(self._pid_counter, 16, 0)
            untraced = (each for each in have_run if each.pid in self._untraced)
            if newest != self._newest and any(map(self._has_grown, untraced)):
                self._is_stale = True
                return False
            if (thread := next(self._awake(), None)) and thread not in self._lately_awake:
                self._lately_awake.appendleft(thread)
            if thread or times != list(map(clock_gettime_ns, self._clocks)):
                return False
        except OSError as error:
            self._recover(error)
            return False
        self._slept_at, self._newest = times, newest
        for process, time in have_run.items():
            process.counted = time
        return True

    def sample(self) -> Sample | None:
        """What the programs have done since the last sample. None if one came or went meanwhile."""
        try:
            untraced = (self.processes[pid] for pid in self._untraced)
            if self._is_stale or any(process.update_threads() for process in untraced):
                self._refresh()
            awake = {thread.number for thread in self._awake()}
            programs = [each for each in self.processes.values() if not each.is_ours]
            theirs = awake & {number for each in programs for number in each.threads}
            run_times = {number: run_time(number) for number in theirs}
        except OSError as error:
            self._recover(error)
            return None
        return Sample(self.take_processor_time(), run_times, awake != theirs)

    def has_computed(self, least: int) -> bool:
        """Whether `take_processor_time` would give so much. It is far cheaper than a sample."""
        with ignoring(OSError):
            programs = (each for each in self.processes.values() if not each.is_ours)
            return sum(each.processor_time() - each.counted for each in programs) >= least
        return True

    def take_processor_time(self) -> int:
        """What the programs have used since this was last asked, or all were asleep."""
        used = 0
        for process in self.processes.values():
            with ignoring(OSError):
                if not process.is_ours:
                    before, process.counted = process.counted, process.processor_time()
                    used += process.counted - before
        return used

    def _awake(self) -> Iterator[Thread]:
        places = list(map(os.pread, self._wchans, repeat(PLACE_SIZE), repeat(0)))
        if not sleeping_places.issuperset(places):
            for thread, place in zip(self._threads, places, strict=True):
                if place not in sleeping_places and thread.is_awake(place):
                    yield thread

    def _has_grown(self, process: Process) -> bool:
        """Whether it has other threads or children than we know of."""
        if process.update_threads():
            return True
        new = [child for child in process.children() if child not in self.processes]
        for child in new:
            self.add(child, is_ours=True, with_children=True)
        return bool(new)

    def _refresh(self) -> None:
        everyone = self.processes.values()
        self._is_stale = True
        self._lately_awake.clear()
        for process in everyone:
            process.update_threads()
        self._clocks = [clock for process in everyone for clock in process.clocks()]
        self._owners = [process for process in everyone for _ in process.clocks()]
        self._slept_at = [-1] * len(self._clocks)
        self._threads = [thread for process in everyone for thread in process.threads.values()]
        self._wchans = [thread.wchan for thread in self._threads]
        self._is_stale = False

    def _recover(self, error: OSError) -> None:
        """A thread has ended, and another may have taken its place in the count."""
        ignored(error)
        self._is_stale = True
        for process in list(self.processes.values()):
            try:
                process.update_threads(always=True)
            except OSError:
                if not os.path.exists(f"/proc/{process.pid}"):
                    self.remove(process.pid)
