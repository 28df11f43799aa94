"""Letting a loop that polls in vain sleep through most of its turns, during a search.

From outside, a loop that watches the clock looks just like one that counts its turns, and only the
first may oversleep unharmed. So we first see how long a loop lasts in exact time. When it comes
again, one of its sleeps lasts until a few turns before that moment. If it then gives up on time,
nothing has changed for the program. If not, the run has gone astray, and must be made again.
"""

import logging
from dataclasses import dataclass, field

from fusetty.run.clock.computing import rounded

log = logging.getLogger(__name__)

WATCHED_TURNS = 32  # that a loop takes in exact time before it may oversleep
LAST_TURNS = 3  # that it takes in exact time before it is expected to give up
# A thread that has slept this often for the same time is a heartbeat. Any other deadline is news,
# which means that it may be what a loop is polling for.
_REGULAR = 3
_TRIES = 2  # a kind of loop stops oversleeping when it has failed this much more than succeeded


@dataclass
class _Kind:
    """What we know of the loops whose sleeps have one length."""

    durations: list[int] = field(default_factory=list)  # after which they gave up in exact time
    outlived: set[float] = field(default_factory=set)  # others' waits that did not end them
    tries: int = _TRIES


@dataclass
class _Loop:
    """One thread's waits, while they have one length and each runs out."""

    sleep: float
    began: int
    woke: int  # when its latest wait ran out
    deadline: float | None  # of the wait that it is in
    turns: int = 0
    period: int = 0
    overslept_at: int | None = None  # the turn
    had_news: bool = False  # another deadline came during its latest turn
    outlived: set[float] = field(default_factory=set)  # the lengths of others' waits that ran out


class Oversleeping:
    """It does nothing outside a run. Times are in nanoseconds."""

    def __init__(self) -> None:
        self._topic: int | None = None
        self._kinds: dict[float, _Kind] = {}
        self._loops: dict[int, _Loop] = {}  # by thread
        self._last_woken: int | None = None
        self._news_at = 0  # when a deadline last came that was no heartbeat
        self._is_running = self._is_exact = self._went_astray = False

    def begin_run(self, topic: int, is_exact: bool) -> None:
        """What has been learnt holds for as long as the topic stays the same."""
        if topic != self._topic:
            self._topic, self._kinds = topic, {}
        self._loops.clear()
        self._is_running, self._is_exact, self._went_astray = True, is_exact, False

    def end_run(self) -> bool:
        """Whether the run may have gone otherwise than it would have in exact time."""
        for thread in list(self._loops):
            self._end_loop(thread)
        self._is_running = False
        return self._went_astray

    def wait_began(self, thread: int, now: int, deadline: float) -> None:
        """A thread has begun a wait with a timeout."""
        if not self._is_running:
            return
        sleep = rounded(deadline - now)
        loop = self._loops.get(thread)
        if loop and loop.deadline is None and loop.sleep == sleep:
            loop.deadline = deadline
        else:
            self._end_loop(thread)
            self._loops[thread] = _Loop(sleep, now, now, deadline)

    def timer_set(self, now: int) -> None:
        """The wire or a timer has a new deadline. A loop that has caused that begins afresh.

        Sleepers are woken one at a time, so the cause is the thread that was woken last.
        """
        if (thread := self._last_woken) is not None and (loop := self._loops.get(thread)):
            deadline, loop.deadline = loop.deadline, None
            self._end_loop(thread)
            self._loops[thread] = _Loop(loop.sleep, now, now, deadline)

    def extra_sleep(self, thread: int, now: int, next_deadline: float) -> int:
        """How much longer a thread is to sleep, whose wait has run out while all are asleep."""
        loop = self._loops.get(thread)
        if not loop or loop.turns < WATCHED_TURNS or self._is_exact or self._went_astray:
            return 0
        kind, period = self._kinds.get(loop.sleep), loop.period
        if not kind or kind.tries <= 0 or not period or now - loop.woke != period:
            return 0
        if self._last_woken != thread or now - self._news_at < WATCHED_TURNS * period:
            return 0  # it has yet to see what others have done, or to act on it
        ends = (loop.began + duration for duration in kind.durations)
        end = min((end for end in ends if end + 2 * period > now), default=now)
        if next_deadline < end and not self._seems_harmless(next_deadline, kind):
            return 0  # that may be what the loop is waiting for
        turns = int(min(end - LAST_TURNS * period, next_deadline - 1) - now) // period
        if turns <= 0:
            return 0
        log.debug("thread %d polls in vain, and sleeps through %d turns", thread, turns)
        loop.overslept_at = loop.turns + 1
        loop.woke += turns * period
        return turns * period

    def woke(self, thread: int | None, now: int) -> None:
        """A deadline has come: that of this thread's wait, or else of the wire or a timer."""
        loop = None if thread is None else self._loops.get(thread)
        if not loop or loop.turns < _REGULAR:
            self._news_at = now
        if loop and not loop.turns:
            for other in self._loops.values():
                if other.turns > WATCHED_TURNS:
                    other.outlived.add(loop.sleep)
        if loop:
            loop.turns, loop.period, loop.woke = loop.turns + 1, now - loop.woke, now
            loop.deadline, loop.had_news = None, self._last_woken != thread
        self._last_woken = thread

    def _seems_harmless(self, deadline: float, kind: _Kind) -> bool:
        """It is a heartbeat's, or that of a wait which such loops have outlived before."""
        waits = (loop for loop in self._loops.values() if loop.deadline == deadline)
        return any(wait.turns >= _REGULAR or wait.sleep in kind.outlived for wait in waits)

    def _end_loop(self, thread: int) -> None:
        loop = self._loops.pop(thread, None)
        if not loop or loop.turns <= WATCHED_TURNS:
            return
        kind, lasted = self._kinds.setdefault(loop.sleep, _Kind()), loop.woke - loop.began
        gave_up = loop.deadline is None
        is_known = any(abs(lasted - known) < 2 * loop.period for known in kind.durations)
        if loop.overslept_at is None:
            if gave_up and not (is_known or loop.had_news):
                log.debug("thread %d gave up polling after %d ns", thread, lasted)
                kind.durations.append(lasted)
                kind.outlived |= loop.outlived
        elif gave_up and is_known and loop.turns > loop.overslept_at:
            kind.tries += 1
        else:
            log.debug("thread %d overslept, and its loop did not end on time", thread)
            kind.tries -= 1
            kind.outlived.clear()
            self._went_astray = True
