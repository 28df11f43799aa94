"""How much simulated time passes while programs compute. These rules need no process.

We pretend that each thread has a processor to itself. Time then passes as fast as the slowest of
the threads that are awake computes, so one that a crowded machine keeps waiting is never late.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

MILLISECOND = 1_000_000
FREE = 5 * MILLISECOND  # of computing that takes no time, after all have been asleep
FREE_IN_TURNS = 20 * MILLISECOND  # the same again, for short turns: tracing makes those dearer
MOST_AHEAD = 12 * MILLISECOND  # of a thread's work that is kept for later; a tick may be 10 ms
# A thread that never gets a processor must not stop time. It may slow it down by this factor.
SLOWEST = 8
# A sample may hold work from before a wait began. It can use up only one part in so many of it.
_PARTS_OF_A_WAIT = 4


class Sample(NamedTuple):
    """What the programs have done since the last one. Times are in nanoseconds."""

    used: int  # processor time, by all their threads
    awake: Mapping[int, int]  # each thread that is, with all the processor time that it has used
    waits_for_us: bool = False  # a server or the supervisor is at work, perhaps for one of them


class Computing:
    """Turns samples into the time that may pass. Tell `spend` how much of that did."""

    def __init__(self, processors: int) -> None:
        self._processors = processors
        self._repeating: set[object] = set()
        self.rest()

    def rest(self) -> None:
        """All are asleep, so earlier work no longer counts."""
        self._free, self._limit, self._floor = FREE, math.inf, 0
        self._free_in_turns = FREE_IN_TURNS
        self._awake: Mapping[int, int] | None = None
        self._ahead: dict[int | None, int] = {}  # by thread: work for which no time has passed
        self._repeating.clear()

    def wait_began(self, waiter: object, length: float) -> None:
        """Keep the work done so far from ending this wait.

        A heartbeat is the exception: its waits run out again and again, and must keep up.
        """
        if not (self._repeating and (waiter, rounded(length)) in self._repeating):
            self._limit = min(self._limit, length / _PARTS_OF_A_WAIT)

    def wait_ran_out(self, waiter: object, length: float) -> None:
        """Computing has brought time to its deadline."""
        self._repeating.add((waiter, rounded(length)))

    def allowed(self, sample: Sample) -> int:
        """Count the sample. The result is how much time may pass now."""
        before = sample.awake if self._awake is None else self._awake
        self._awake = sample.awake
        limit, self._limit = int(min(self._limit, MOST_AHEAD)), math.inf
        ahead: dict[int | None, int]
        if len(before) <= 1 and len(sample.awake) <= 1:  # threads that take turns count as one
            is_one_turn = before.keys() & sample.awake.keys()
            excused = 0 if is_one_turn else min(sample.used, self._free_in_turns)
            self._free_in_turns -= excused
            total = max(self._ahead.values(), default=0) + sample.used - excused
            ahead = {next(iter(sample.awake), None): total}
        else:
            ahead = {
                thread: self._ahead.get(thread, 0) + used - before.get(thread, used)
                for thread, used in sample.awake.items()
            }
        self._ahead = {thread: min(work, limit) for thread, work in ahead.items()}
        self._floor += sample.used // (SLOWEST * self._processors)
        self._floor = min(self._floor, FREE + limit)
        slowest = 0 if sample.waits_for_us else min(self._ahead.values(), default=0)
        earned = max(slowest, self._floor - FREE)
        free = min(earned, self._free)
        self._free -= free
        self.spend(free)
        return earned - free

    def spend(self, time: int) -> None:
        """So much time has passed."""
        self._ahead = {thread: max(0, work - time) for thread, work in self._ahead.items()}
        self._floor = max(0, self._floor - time)


def rounded(length: float) -> float:
    """To two digits. A loop that sleeps up to a date gets lengths that differ by a few readings."""
    return float(f"{length:.1e}")
