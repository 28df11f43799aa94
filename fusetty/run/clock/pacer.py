"""Moving time. Nothing tells us when a thread falls asleep, so we have to look."""

import os
from time import CLOCK_MONOTONIC, monotonic_ns

from fusetty.run.calls.syscalls import libc
from fusetty.run.clock.census import Census
from fusetty.run.clock.readings import packed
from fusetty.run.clock.timeline import FREE, Timeline
from fusetty.run.loop import Loop

# The nanoseconds between two looks, which double from the first of these up to one of the last.
_AFTER_A_CHANGE, _AFTER_A_WAKE_UP = 60_000, 150_000
_WHILE_BUSY, _WHILE_ASLEEP = 1_000_000, 10_000_000
_NO_INTERVAL, _ABSOLUTE, _NEVER = packed(0), 1, 2**63


class Pacer:
    """Takes the census in the supervisor's loop, and tells the timeline what it has found."""

    def __init__(self, loop: Loop, timeline: Timeline, census: Census) -> None:
        self._loop, self._timeline, self._census = loop, timeline, census
        self._next_look, self._pause = _NEVER, _AFTER_A_CHANGE
        self._next_count = 0  # of processor time
        # The loop's own timers keep only to the millisecond.
        self._timer = libc.timerfd_create(CLOCK_MONOTONIC, os.O_CLOEXEC | os.O_NONBLOCK)
        loop.add_reader(self._timer, self._look)

    def look_soon(self) -> None:
        """Somebody has set a deadline, and so is likely to be falling asleep."""
        self._look_within(_AFTER_A_CHANGE)

    def _look_within(self, pause: int) -> None:
        self._pause = pause
        if (when := monotonic_ns() + pause) < self._next_look:
            self._next_look = when
            libc.timerfd_settime(self._timer, _ABSOLUTE, _NO_INTERVAL + packed(when), None)

    def _look(self, _events: int) -> None:
        try:
            os.read(self._timer, 8)
        except BlockingIOError:  # it has been set anew in this turn of the loop
            return
        self._next_look = _NEVER
        self._look_within(self._move_time())

    def _move_time(self) -> int:
        """As far as it may go. The result is when to look again."""
        timeline, census, loop = self._timeline, self._census, self._loop
        if timeline.holders:
            timeline.follow_true_time()
            census.forgive()
            return int(max(1, min(timeline.until_next(), _WHILE_ASLEEP)))
        # A thread that waits for an answer of ours looks asleep.
        if not loop.has_work() and census.all_asleep() and not loop.has_work():
            self._next_count = monotonic_ns() + FREE // 2
            if timeline.all_asleep():
                return _AFTER_A_WAKE_UP
            return min(2 * self._pause, _WHILE_ASLEEP)
        if monotonic_ns() >= self._next_count:
            if timeline.computed(*census.work_done()):
                return _AFTER_A_WAKE_UP
            self._next_count = monotonic_ns() + _WHILE_BUSY // 2
        return min(2 * self._pause, _WHILE_BUSY)
