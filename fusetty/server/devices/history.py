"""ctl/NAME/.history: the latest events since it was opened, for the report of a failed test.

Nobody need read it while all goes well. Each read to the end of the file gives all that is kept.
"""

import json
import select
from collections import deque
from collections.abc import Callable

from fusetty.engine.calls import READABLE, Call, Handle, Source
from fusetty.engine.trace_source import Event

KEPT = 1 << 20  # bytes of memory, roughly
_EVENT_SIZE = 320
_TELLING = {"settings", "format", "mismatch", "refused", "late", "underrun"}


class History(Handle):
    def __init__(self, on_close: Callable[["History"], object]) -> None:
        self._on_close, self.source, self._ended = on_close, Source(), False
        self._events: deque[Event] = deque()
        self._size = self._forgotten = 0
        self._spared: dict[object, Event] = {}  # one of each kind that may explain a failure
        self._unread: bytearray | None = None

    def add(self, event: Event) -> None:
        self._events.append(event)
        self._size += _size(event)
        while self._size > KEPT and len(self._events) > 1:
            self._forget(self._events.popleft())

    def end(self) -> None:
        self._ended = True
        self.source.on_change()

    def poll(self) -> int:
        return READABLE | select.POLLHUP * self._ended

    def read(self, call: Call, size: int) -> None:
        if self._unread is None:
            self._unread = bytearray(self._text().encode())
        taken = bytes(self._unread[:size])
        del self._unread[:size]
        if not taken:
            self._unread = None
        call.finish(taken)

    def close(self) -> None:
        self._on_close(self)

    def _forget(self, event: Event) -> None:
        self._size -= _size(event)
        self._forgotten += 1
        if (name := event["event"]) in _TELLING or (name == "error" and "seconds" in event):
            # The latest, or of those that have a length, the longest.
            self._spared[name] = max(event, self._spared.pop(name, event), key=_seconds)

    def _text(self) -> str:
        events = list(self._spared.values())
        if lost := self._forgotten - len(events):
            events.append({"time": self._events[0]["time"], "event": "gap", "lost": lost})
        return "".join(json.dumps(event) + "\n" for event in (*events, *self._events))


def _size(event: Event) -> int:
    return _EVENT_SIZE + len(str(event.get("data", "")))


def _seconds(event: Event) -> float:
    seconds = event.get("seconds")
    return seconds if isinstance(seconds, float) else 0
