"""Moving time. Nothing tells us when a thread falls asleep, so we have to look."""

import ctypes
import math
import os
import struct
from time import CLOCK_MONOTONIC, monotonic_ns

from fusetty.host.syscalls import NUMBERS, libc
from fusetty.run.calls.timeouts import packed
from fusetty.run.clock.computing import FREE, Sample
from fusetty.run.clock.outside import Outside
from fusetty.run.clock.process_table import ProcessTable
from fusetty.run.clock.timeline import Timeline
from fusetty.run.loop import Loop

# Times are in nanoseconds. A thread that has woken is usually asleep again within this time. We
# spin until then, because setting a timer for so short a wait costs more.
_EAGER = 500_000
# A yield that takes this long has let another thread run, so it is most likely too early to look.
_SWITCHED, _MOST_SKIPS = 4000, 5
# If a yield takes this long, the machine is busy. We then do not spin for _REST times as long.
_CROWDED, _REST = 1_000_000, 10
# When we do not spin, a timer wakes us. Its pause doubles from the first of these up to the second,
# or up to the third while all are asleep.
_SOON, _WHILE_BUSY, _WHILE_ASLEEP = 150_000, 4_000_000, 10_000_000
# Listing the programs' descriptors is slow, so we do it only once in this much simulated time.
_UNWATCHED = 10_000_000
_BETWEEN_COUNTS = 1_000_000  # the kernel updates processor times no more often than this
_NO_INTERVAL, _ABSOLUTE, _NEVER = packed(0), 1, 2**63
_SCHED_ATTR_SIZE = 48
_SCHED_RUNTIME, _SCHED_RUNTIME_AT, _TURN = struct.Struct("Q"), 24, 500_000


class Pacer:
    """Looks at the threads from the supervisor's loop, and tells the timeline what it finds."""

    def __init__(
        self, loop: Loop, timeline: Timeline, table: ProcessTable, outside: Outside
    ) -> None:
        self._loop, self._timeline, self._table, self._outside = loop, timeline, table, outside
        self._next_look_outside = 0  # in simulated time
        self._next_look, self._pause = _NEVER, _SOON
        self._next_count = 0  # of processor time
        self._worth_a_sample = 0  # this much processor time, used since the last one
        self._eager_until = self._resting_until = self._skips = 0
        # The loop's own timers keep only to the millisecond.
        self._timer = libc.timerfd_create(CLOCK_MONOTONIC, os.O_CLOEXEC | os.O_NONBLOCK)
        loop.add_reader(self._timer, self._look)

    def look_soon(self) -> None:
        """Somebody has set a deadline or has been woken, and so is likely to fall asleep."""
        if (now := monotonic_ns()) < self._resting_until or self._timeline.holders:
            self._look_within(_SOON)
        else:
            self._eager_until, self._loop.on_idle = now + _EAGER, self._look_eagerly
            self._look_within(_WHILE_BUSY)  # the loop may never be idle

    def _look_eagerly(self) -> None:
        began = monotonic_ns()
        os.sched_yield()  # a thread that we have just woken may be waiting for this processor
        if (took := monotonic_ns() - began) > _CROWDED:
            self._resting_until = began + _REST * took
        if began > self._eager_until or began < self._resting_until or self._timeline.holders:
            self._loop.on_idle = None
            self._look_within(_SOON)
        elif took > _SWITCHED and self._skips < _MOST_SKIPS:
            self._skips += 1
        else:
            self._skips = 0
            if self._all_asleep():
                self._loop.on_idle = None
                self._jump()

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
        timeline = self._timeline
        if self._outside in timeline.holders and timeline.now() >= self._next_look_outside:
            self._look_outside()
        if timeline.holders:
            timeline.follow_true_time()
            self._table.take_processor_time()  # true time has passed for it
            self._look_within(int(max(1, min(timeline.until_next(), _WHILE_ASLEEP))))
        elif self._all_asleep():
            self._jump()
        else:
            self._count_work()

    def _jump(self) -> None:
        if not self._may_jump():
            self._look_within(_SOON)
            return
        self._next_count, self._worth_a_sample = monotonic_ns() + FREE // 2, FREE // 2
        if self._timeline.all_asleep():
            self.look_soon()
        else:
            self._look_within(min(2 * self._pause, _WHILE_ASLEEP))

    def _count_work(self) -> None:
        if monotonic_ns() >= self._next_count and (sample := self._sample()):
            has_deadline_come = self._timeline.computed(sample)
            self._worth_a_sample = 0 if has_deadline_come else 1  # a deadline leaves work to count
            if has_deadline_come:
                self._look_within(_SOON)
                return
            self._next_count = monotonic_ns() + _BETWEEN_COUNTS
        self._look_within(min(2 * self._pause, _WHILE_BUSY))

    def _sample(self) -> Sample | None:
        """None while there is too little work to count, as when a thread waits for a processor."""
        is_worth_it = self._table.has_computed(self._worth_a_sample)
        if not (is_worth_it and (sample := self._table.sample())):
            return None
        is_ours_due = sample.awake and self._loop.has_work()
        return sample._replace(waits_for_us=True) if is_ours_due else sample

    def _all_asleep(self) -> bool:
        """A thread that waits for our answer looks asleep, so we must have nothing to do too."""
        if self._table.is_surely_awake() or self._loop.has_work():
            return False
        return self._table.all_asleep() and not self._loop.has_work()

    def _may_jump(self) -> bool:
        """Not while the kernel, or something outside, may be about to wake a thread."""
        timeline = self._timeline
        if (target := timeline.now() + timeline.until_next()) == math.inf:
            return True
        if target >= self._next_look_outside or self._outside.has_number_of_ptys_changed():
            self._look_outside()
        if timeline.holders:
            return False
        if self._outside.has_kernel_pty:
            self._outside.wait_for_kernel_ptys()
            # A thread that has run meanwhile may have written to a pty again.
            return self._table.all_asleep(still=True) and not self._loop.has_work()
        return True

    def _look_outside(self) -> None:
        if self._outside.needs_true_rate():
            self._timeline.hold(self._outside)
        elif self._outside in self._timeline.holders:
            self._timeline.release(self._outside)
        self._next_look_outside = self._timeline.now() + _UNWATCHED


def take_short_turns() -> None:
    """Have Linux 6.12 and later run this thread and its descendants soon after each wake-up.

    They get no more processor time than before, but on a crowded machine they wait less for it.
    """
    settings = ctypes.create_string_buffer(_SCHED_ATTR_SIZE)
    is_plain = os.sched_getscheduler(0) == os.SCHED_OTHER
    if is_plain and not libc.syscall(NUMBERS["sched_getattr"], 0, settings, len(settings), 0):
        _SCHED_RUNTIME.pack_into(settings, _SCHED_RUNTIME_AT, _TURN)
        libc.syscall(NUMBERS["sched_setattr"], 0, settings, 0)
