"""Work that one device causes in another, done in turns and never from inside its cause."""

from collections import deque
from collections.abc import Callable

# What one Work may spend in one run, in bytes that each need looking at: some milliseconds.
CREDIT = 8192
TURN_COST = 64


class Work:
    """One callback that is on the queue at most once."""

    __slots__ = ("_last", "_lazy", "_ready", "callback", "credit", "is_queued", "run_number")

    def __init__(self, queue: "RunQueue", callback: Callable[[], object]) -> None:
        self._ready, self._lazy, self.callback = queue.ready, queue.lazy, callback
        self._last = queue.last
        self.is_queued = False
        self.credit = CREDIT  # the callback takes the cost of slow steps from it
        self.run_number = 0  # of the run that the credit is for

    def schedule(self) -> None:
        if not self.is_queued:
            self.is_queued = True
            self._ready.append(self)

    def schedule_last(self) -> None:
        """Wait until the work that is ready, and all that it causes, has been done."""
        if not self.is_queued:
            self.is_queued = True
            self._last.append(self)

    def schedule_lazily(self) -> None:
        """Be in the next run, but be no reason for one while the same writer goes on writing."""
        self._lazy.add(self)


class RunQueue:
    """Whoever calls into a device from outside runs this afterwards.

    Work that has spent its credit is parked, so two ports that echo at each other without end hold
    up nobody but themselves. `call_later` must then arrange a call of unpark().
    """

    def __init__(self, call_later: Callable[[], object]) -> None:
        self.ready: deque[Work] = deque()
        self.last: deque[Work] = deque()
        self.lazy: set[Work] = set()
        self._parked: list[Work] = []
        self._call_later = call_later
        self._run_number = 0

    def run(self) -> None:
        ready, last = self.ready, self.last
        while self.lazy:
            self.lazy.pop().schedule()
        number = self._run_number = self._run_number + 1
        try:
            while ready or last:
                work = (ready or last).popleft()
                if work.run_number != number:
                    work.run_number, work.credit = number, CREDIT
                elif work.credit > 0:
                    work.credit -= TURN_COST
                else:
                    self._parked.append(work)
                    self._call_later()
                    continue
                work.is_queued = False
                if self.lazy:
                    self.lazy.discard(work)
                work.callback()
        except Exception:
            self._call_later()  # one device's bug must not strand the others' work
            raise

    def unpark(self) -> None:
        self.ready += self._parked
        self._parked.clear()
