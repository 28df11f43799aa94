"""timerfds. The kernel's timer is never started: we add the ticks that a program reads.

A descriptor that we kept would make one outlive the program's close. So each is marked with a
number of ours, as the interval of its stopped timer, by which we find it again. While one is in
transit on a socket it cannot be found, so its ticks are owed until somebody has received it.
"""

import fcntl
import itertools
import os
import re
import struct
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from fusetty.host.clock import MARK
from fusetty.host.log import ignoring
from fusetty.host.processes import read_quietly
from fusetty.host.syscalls import libc
from fusetty.run.calls import files
from fusetty.run.calls.timeouts import packed
from fusetty.run.calls.watches import Argument, Caller, Outcome, Watch, WatchedCall
from fusetty.run.clock.alarms import ABSOLUTE, read_setting, setting_of
from fusetty.run.clock.readings import Readings, give
from fusetty.run.clock.timeline import Countdown, Timeline
from fusetty.run.tracer.passing import can_copy_descriptors
from fusetty.run.tracer.tracee import Follow, Tracee

_FLAGS, _SET_TICKS = 3, 0x40085400
_DESCRIPTION = re.compile(rb"clockid: (\d+)\nticks: (\d+)\n.*it_interval: \(0, (\d+)\)", re.DOTALL)
_HOLDS_DESCRIPTORS = re.compile(rb"\nscm_fds: [1-9]")


class _State(NamedTuple):
    clock: int
    ticks: int
    mark: int


@dataclass
class _Running:
    countdown: Countdown
    place: tuple[int, int]  # the thread and descriptor at which it was last seen
    kept: int | None  # our copy of it, only on a host that forbids pidfd_getfd


def _described(pattern: re.Pattern[bytes], thread: int, fd: int) -> re.Match[bytes] | None:
    with ignoring(FileNotFoundError, ProcessLookupError, PermissionError):
        return pattern.search(read_quietly(f"/proc/{thread}/fdinfo/{fd}"))
    return None


def _state(thread: int, fd: int) -> _State | None:
    words = _described(_DESCRIPTION, thread, fd)
    return _State(*map(int, words.groups())) if words else None


class Timerfds:
    """`everyone` gives the processes to which a descriptor may have gone."""

    threads_of: Callable[[int], list[Tracee]]

    def __init__(
        self, timeline: Timeline, clocks: Readings, everyone: Callable[[], Iterable[int]]
    ) -> None:
        self._timeline, self._origins, self._everyone = timeline, clocks.origins, everyone
        self._marks = itertools.count(1)
        self._running: dict[int, _Running] = {}  # by their marks
        self._owed: dict[int, int] = {}  # ticks, by the marks of those that may be in transit
        self._keeps_copies = not can_copy_descriptors()

    def watches(self) -> list[Watch]:
        """For the listener."""
        is_unmarked = Argument(0, MARK, equal=False, upper=True)
        settime = Watch("timerfd_settime", self._settime, (is_unmarked,), copies=lambda _: True)
        return [settime, Watch("timerfd_gettime", self._gettime)]

    def on_call(self, tracee: Tracee) -> None:
        """At a call's entry. The thread's last call may have received a timerfd."""
        if not self._owed:
            tracee.unfollow(Follow.TIMERFD)
            return
        for mark in list(self._owed):
            self._expire(mark, 0)

    def _settime(self, request: WatchedCall) -> Outcome:
        fd, flags, (new, old) = request.integer(0), request.integer(1), request.arguments[2:4]
        state, setting = _state(request.thread, fd), read_setting(request, new)
        if not (state and setting) or flags & ~_FLAGS:
            return None
        result = give(request, old, self._setting(state.mark)) if old else 0
        self._forget(state.mark)
        mark, (value, interval) = next(self._marks), setting
        with files.closing(request.copy_descriptor(fd)) as copy:
            libc.timerfd_settime(copy, 0, packed(mark) + packed(0), None)  # it drops the ticks too
            if value or interval:  # a stopped timerfd still reports its interval
                expire, has_ticks = partial(self._expire, mark), partial(self._has_ticks, mark)
                countdown = Countdown(self._timeline, expire, has_ticks)
                kept = os.dup(copy) if self._keeps_copies and value else None
                self._running[mark] = _Running(countdown, (request.thread, fd), kept)
                start = -self._origins[state.clock] if flags & ABSOLUTE else self._timeline.now()
                countdown.set(start + value if value else None, interval)
        return result

    def _gettime(self, request: WatchedCall) -> Outcome:
        if not (state := _state(request.thread, request.integer(0))):
            return None
        return give(request, request.arguments[1], self._setting(state.mark))

    def _setting(self, mark: int) -> bytes:
        return setting_of(self._running[mark].countdown if mark in self._running else None)

    def _has_ticks(self, mark: int) -> bool:
        state = _state(*self._running[mark].place)
        return bool(state and state.mark == mark and state.ticks) or mark in self._owed

    def _expire(self, mark: int, count: int) -> None:
        running, count = self._running[mark], count + self._owed.pop(mark, 0)
        for thread, fd in itertools.chain([running.place], self._all_descriptors()):
            if (state := _state(thread, fd)) and state.mark == mark:
                running.place, kept = (thread, fd), running.kept
                with ignoring(OSError):
                    copy = Caller(thread, ()).copy_descriptor(fd) if kept is None else os.dup(kept)
                    with files.closing(copy):
                        fcntl.ioctl(
                            copy, _SET_TICKS, struct.pack("Q", (state.ticks + count) % 2**64)
                        )
                if not running.countdown.interval:
                    self._forget(mark)
                return
        if self._follow_receivers():
            self._owed[mark] = count
        else:
            self._forget(mark)

    def _follow_receivers(self) -> bool:
        """Those with a socket on which descriptors wait. False if there are none."""
        places = (each for each in self._all_descriptors() if _described(_HOLDS_DESCRIPTORS, *each))
        for pid in (receivers := {pid for pid, _ in places}):
            with ignoring(OSError):
                for tracee in self.threads_of(pid):
                    tracee.follow(Follow.TIMERFD)
        return bool(receivers)

    def _all_descriptors(self) -> Iterator[tuple[int, int]]:
        for pid in list(self._everyone()):
            with ignoring(OSError):
                yield from ((pid, int(fd)) for fd in os.listdir(f"/proc/{pid}/fd"))

    def _forget(self, mark: int) -> None:
        self._owed.pop(mark, None)
        if running := self._running.pop(mark, None):
            running.countdown.set(None)
            if running.kept is not None:
                os.close(running.kept)
