"""Telling from /proc whether one thread is asleep."""

import os
from time import monotonic

from fusetty.host import processes
from fusetty.host.kernel import kernel_version
from fusetty.host.log import ignoring

PLACE_SIZE = 40  # bytes of a wchan file, which names the kernel function where a thread sleeps
_RUNNING, _UNINTERRUPTIBLE = b"RD"
# An uninterruptible wait in one of these is for another process, and not for a disk.
_WAITS_FOR_A_PROCESS = (b"request_wait", b"fuse", b"seccomp", b"kernel_clone", b"vfork")
_LONGEST_DISK_WAIT, _LONGEST_SIGNAL_WAIT = 5.0, 0.05  # seconds
# Before Linux 5.16, wchan could name a place for a thread that was still on a processor.
_WCHAN_IS_RELIABLE = kernel_version() >= (5, 16)

# Places where threads have only ever been found in an ordinary sleep. One read of wchan then says
# that a thread is asleep. That is the cheapest file which can tell.
sleeping_places: set[bytes] = set()
_doubtful_places: set[bytes] = set()


def run_time(thread: int) -> int:
    """Its processor time in nanoseconds. While it runs, that grows only at the kernel's ticks."""
    return int(processes.read_quietly(f"/proc/{thread}/schedstat").split()[0])


class Thread:
    """A thread's files in /proc. Its methods raise OSError once it has gone."""

    def __init__(self, number: int) -> None:
        self.number, path = number, f"/proc/{number}/task/{number}"
        self._stat = self.wchan = os.open(f"{path}/stat", os.O_RDONLY)
        self._call: int | None = None
        with ignoring(OSError):  # we may not look, or the kernel is built without these
            self._call = os.open(f"{path}/syscall", os.O_RDONLY)
            self.wchan = os.open(f"{path}/wchan", os.O_RDONLY)
        self._expected: tuple[object, float] = None, 0  # why it should wake, and by which true time

    def is_awake(self, place: bytes) -> bool:
        """Whether it is running, or will without time passing. `place` is from its wchan.

        The state alone cannot tell, since it says "asleep" a little before the thread is.
        """
        has_place = _WCHAN_IS_RELIABLE and self.wchan != self._stat and place != b"0"
        if not has_place and self.is_running():
            return True
        line = os.pread(self._stat, 48, 0)
        state = line[line.rindex(b")") + 2]
        if state == _UNINTERRUPTIBLE:
            sleeping_places.discard(place)
            _doubtful_places.add(place)
            return self._will_wake(place)
        if state != _RUNNING and has_place and place not in _doubtful_places:
            if _is_for_a_process(place):
                _doubtful_places.add(place)
            elif os.pread(self.wchan, PLACE_SIZE, 0) == place:  # so the state is of this place
                sleeping_places.add(place)
        return state == _RUNNING

    def is_running(self) -> bool:
        """Or waiting for a processor. With False it may be awake all the same."""
        try:
            return self._call is not None and os.pread(self._call, 4, 0) == b"runn"
        except PermissionError:
            return False

    def close(self) -> None:
        """Give its descriptors back."""
        for fd in {self._stat, self._call, self.wchan}:
            if fd is not None:
                os.close(fd)

    def _will_wake(self, place: bytes) -> bool:
        """From an uninterruptible wait. If it does not after all, time must not stop for good."""
        signals, patience = 0, _LONGEST_DISK_WAIT
        if _is_for_a_process(place):
            # FUSE reports only a call's first signal, and the tracer looks for others at intervals.
            if not (signals := processes.signals(self.number).disturbing):
                return False
            patience = _LONGEST_SIGNAL_WAIT
        if (cause := (run_time(self.number), signals)) != self._expected[0]:
            self._expected = cause, monotonic() + patience
        return monotonic() < self._expected[1]


def _is_for_a_process(place: bytes) -> bool:
    return any(name in place for name in _WAITS_FOR_A_PROCESS)
