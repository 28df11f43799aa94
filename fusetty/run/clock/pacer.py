"""Moving time. Nothing tells us when a thread falls asleep, so we have to look."""

import math
import os
from time import CLOCK_MONOTONIC, monotonic_ns

from fusetty.run.calls.syscalls import libc
from fusetty.run.clock.census import Census
from fusetty.run.clock.outside import Outside
from fusetty.run.clock.readings import packed
from fusetty.run.clock.timeline import FREE, Timeline
from fusetty.run.loop import Loop

# The nanoseconds between two looks, which double from the first of these up to one of the last.
_AFTER_A_CHANGE, _AFTER_A_WAKE_UP = 120_000, 250_000
_WHILE_BUSY, _WHILE_ASLEEP = 4_000_000, 10_000_000
# Looking outside is costly, so time may jump by this much, in short steps, before we do it again.
_UNWATCHED = 10_000_000
_BETWEEN_COUNTS = 1_000_000  # the kernel counts processor time no more often
_NO_INTERVAL, _ABSOLUTE, _NEVER = packed(0), 1, 2**63


class Pacer:
    """Takes the census in the supervisor's loop, and tells the timeline what it has found."""

    def __init__(self, loop: Loop, timeline: Timeline, census: Census, outside: Outside) -> None:
        self._loop, self._timeline, self._census, self._outside = loop, timeline, census, outside
        self._next_look_outside = 0  # in simulated time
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
        timeline, census = self._timeline, self._census
        if self._outside in timeline.holders and timeline.now() >= self._next_look_outside:
            self._look_outside()
        if timeline.holders:
            timeline.follow_true_time()
            census.forgive()
            return int(max(1, min(timeline.until_next(), _WHILE_ASLEEP)))
        if self._all_asleep():
            if not self._may_jump():
                return _AFTER_A_CHANGE
            self._next_count = monotonic_ns() + FREE // 2
            if timeline.all_asleep():
                return _AFTER_A_WAKE_UP
            return min(2 * self._pause, _WHILE_ASLEEP)
        if monotonic_ns() >= self._next_count:
            used, is_anyone_starting = census.work_done()
            if timeline.computed(used, is_anyone_starting or self._loop.has_work()):
                return _AFTER_A_WAKE_UP
            self._next_count = monotonic_ns() + _BETWEEN_COUNTS
        return min(2 * self._pause, _WHILE_BUSY)

    def _all_asleep(self) -> bool:
        """A thread that waits for an answer of ours looks asleep."""
        return not self._loop.has_work() and self._census.all_asleep() and not self._loop.has_work()

    def _may_jump(self) -> bool:
        """Whether nothing that we do not see is on its way to the sleepers."""
        timeline = self._timeline
        if (target := timeline.now() + timeline.until_next()) == math.inf:
            return True
        if target >= self._next_look_outside:
            self._look_outside()
        if timeline.holders:
            return False
        if self._outside.has_kernel_pty:
            self._outside.wait_for_kernel_ptys()
            return self._all_asleep()
        return True

    def _look_outside(self) -> None:
        if self._outside.needs_true_rate():
            self._timeline.hold(self._outside)
        elif self._outside in self._timeline.holders:
            self._timeline.release(self._outside)
        self._next_look_outside = self._timeline.now() + _UNWATCHED
