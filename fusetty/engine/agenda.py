"""Functions to be called once, each at a time of its own, by an event loop.

Simulated time, whose timers are moved and cancelled all the time, has `Clock` instead.
"""

import heapq
import itertools
import threading
from collections.abc import Callable, Iterator

Action = Callable[[], object]


class Agenda:
    """It is true while anything is on it. Any thread may add, but only one may take."""

    def __init__(self) -> None:
        self._heap: list[tuple[float, int, Action]] = []
        self._tickets, self._lock = itertools.count(), threading.Lock()

    def __bool__(self) -> bool:
        return bool(self._heap)

    def add(self, when: float, action: Action) -> None:
        """Of those with the same time, the first to be added is the first to be taken."""
        with self._lock:
            heapq.heappush(self._heap, (when, next(self._tickets), action))

    def first_time(self) -> float:
        """When the earliest is due. There must be one."""
        return self._heap[0][0]

    def take_due(self, now: float) -> Iterator[Action]:
        """Remove and give each that is due, even one that is added meanwhile."""
        while self._heap and self._heap[0][0] <= now:
            with self._lock:
                _, _, action = heapq.heappop(self._heap)
            yield action
