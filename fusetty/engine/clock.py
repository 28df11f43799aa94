"""Simulated time.

While a timer runs, `now` is exactly its deadline, however late the process got to it. So the
simulation never drifts, and tests move time by hand with the same class that the server uses.
"""

import heapq
import itertools
import math
from collections.abc import Callable

from fusetty.engine.run_queue import RunQueue

_BREATHER = 0.0001  # seconds


class Clock:
    def __init__(self) -> None:
        self.cpu_time: Callable[[], float] = float  # what it has cost; by hand, it is free
        self.time_preempted: Callable[[int], float] = lambda _: 0.0  # of a thread, on real time
        self.now = 0.0
        self.horizon = 0.0  # the time that `now` is catching up with
        self.deadline = math.inf  # no timer is due before this
        self.pending = 0
        self._heap: list[tuple[float, int, Timer]] = []
        self._tickets = itertools.count(1)
        self.run_queue = RunQueue(Timer(self, self._unpark).soon)

    def run_until(self, horizon: float, most: float = math.inf) -> None:
        """Run the timers that are due. After `most` of them, stop and leave `now` behind."""
        self.horizon = horizon
        while self.deadline <= horizon:
            if most <= 0:
                return
            when, ticket, timer = heapq.heappop(self._heap)
            live = timer.ticket == ticket
            if live:
                timer.cancel()
            self._skip_cancelled()
            if live:
                most -= 1
                self.now = max(self.now, when)
                timer.callback()
                self.run_queue.run()
        self.now = horizon

    def advance(self, seconds: float) -> None:
        """Let time pass in small steps, as it does for a server that keeps up."""
        end = self.now + seconds
        while self.deadline < end:
            self.run_until(max(self.deadline, self.now))
        self.run_until(end)

    def next_deadline(self) -> float:
        """When the first timer is due. `deadline` may be that of one which has been cancelled."""
        self._skip_cancelled()
        return self.deadline

    def _unpark(self) -> None:
        self.run_queue.unpark()

    def _add(self, when: float, timer: "Timer") -> int:
        if len(self._heap) > 2 * self.pending + 64:
            self._heap = [entry for entry in self._heap if entry[2].ticket == entry[1]]
            heapq.heapify(self._heap)
        ticket = next(self._tickets)
        heapq.heappush(self._heap, (when, ticket, timer))
        self.pending += 1
        self.deadline = self._heap[0][0]
        return ticket

    def _skip_cancelled(self) -> None:
        heap = self._heap
        while heap and heap[0][2].ticket != heap[0][1]:
            heapq.heappop(heap)
        self.deadline = heap[0][0] if heap else math.inf


class Timer:
    """One callback with at most one deadline."""

    __slots__ = ("_clock", "callback", "ticket", "when")

    def __init__(self, clock: Clock, callback: Callable[[], object]) -> None:
        self._clock = clock
        self.callback = callback
        self.ticket = 0  # which entry of the clock's heap still counts; 0 for none
        self.when = math.inf

    def at(self, when: float) -> None:
        if when != self.when:
            self.cancel()
            if when != math.inf:
                self.when, self.ticket = when, self._clock._add(when, self)

    def after(self, seconds: float) -> None:
        self.at(self._clock.now + seconds)

    def soon(self) -> None:
        """Once the server has caught up and seen to its clients: for work that could be endless."""
        self.at(min(self.when, self._clock.horizon + _BREATHER))

    def cancel(self) -> None:
        if self.ticket:
            self.ticket, self.when = 0, math.inf
            self._clock.pending -= 1
