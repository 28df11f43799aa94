"""What a far end has yet to tell the server, in order."""

import itertools
import threading
from collections import deque
from collections.abc import Callable

from fusetty.far_ends.connection import Connection
from fusetty.far_ends.replies import CHUNK, Choice, Item, Late

__tracebackhide__ = True

_FIRST_MARK = 2**31  # lower ids are for the far ends' own use


class _Gathering(threading.local):
    items: list[Item] | None = None


class Outbox:
    """Any thread may `add`. The rest is for the far end's own thread."""

    def __init__(self, settle: Callable[[list[Item]], list[Item]]) -> None:
        self._settle = settle
        self.items: deque[Item] = deque()
        self._marks = itertools.count(_FIRST_MARK)
        self._on_marks: dict[int, Callable[[], object]] = {}
        self._held_until: int | None = None  # the mark of a function among the items
        self._gathering = _Gathering()

    def add(self, items: list[Item]) -> None:
        """Queue them last. What a step adds takes the place of that step instead."""
        gathered = self._gathering.items
        (self.items if gathered is None else gathered).extend(self._settle(items))

    def gather(self, function: Callable[[], object]) -> list[Item]:
        """Call a function, and return what it adds and then the list that it returns, if any."""
        outer, gathered = self._gathering.items, list[Item]()
        self._gathering.items = gathered
        try:
            if isinstance(items := function(), list):
                self.add(items)
        finally:
            self._gathering.items = outer
        return gathered

    def is_in_step(self) -> bool:
        """Whether the caller is a function among the items."""
        return self._gathering.items is not None

    def has_more(self) -> bool:
        """Whether something could be written now."""
        return bool(self.items) and self._held_until is None

    def on_arrival(self, function: Callable[[], object]) -> None:
        """Call it once all that is queued has arrived. Nothing is held back meanwhile."""
        self.add([{"mark": self._mark_for(function)}])

    def fill(self, connection: Connection) -> None:
        """Give the connection as many commands as it should hold."""
        while self.has_more() and len(connection.unwritten) < 2 * CHUNK:
            item = self.items.popleft()
            if isinstance(item, bytes):
                item = {"data": self._with_next_data(item).hex()}
            elif callable(item):
                self._held_until = self._mark_for(item)
                item = {"mark": self._held_until}
            assert not isinstance(item, Choice | Late)
            connection.queue(item)

    def reach(self, mark: int) -> None:
        """The server has come to this mark."""
        function = self._on_marks.pop(mark, None)
        if function and mark == self._held_until:
            self._held_until = None
            self.items.extendleft(reversed(self.gather(function)))
        elif function:
            function()

    def discard(self) -> None:
        """Forget the items. Whoever waits for their arrival is still called."""
        self.items.clear()
        if self._gathering.items:
            self._gathering.items.clear()
        if self._held_until is not None:
            del self._on_marks[self._held_until]
        self._held_until = None
        self.items.extend({"mark": mark} for mark in self._on_marks)

    def forget_marks(self) -> None:
        """A new connection will not report those of the last."""
        self._on_marks.clear()
        self._held_until = None

    def _mark_for(self, function: Callable[[], object]) -> int:
        mark = next(self._marks)
        self._on_marks[mark] = function
        return mark

    def _with_next_data(self, first: bytes) -> bytearray:
        """Many short replies cost the server less as one command."""
        data, items = bytearray(first), self.items
        while len(data) < CHUNK and items and isinstance(more := items[0], bytes):
            data += more
            items.popleft()
        return data
