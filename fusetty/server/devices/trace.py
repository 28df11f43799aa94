"""ctl/NAME/trace: a device's events as JSON lines."""

import errno
import json
from collections.abc import Callable, Iterable

from fusetty.engine.calls import Call, Handle, Opening
from fusetty.engine.trace_source import Event, TraceSource
from fusetty.errors import refusal
from fusetty.model.framing import Framing
from fusetty.server.devices.history import History
from fusetty.server.devices.mismatches import Mismatches
from fusetty.server.devices.pipe import Pipe

UNREAD_LIMIT = 4 << 20  # bytes of JSON for each reader
READER_LIMIT = 16


class TraceDevice:
    def __init__(self, source: TraceSource) -> None:
        self.source = source
        self.history = _Histories(self)
        # Who is at the other end of the wire now, and in what format.
        self.other_formats: Callable[[], Iterable[tuple[str, Framing]]] = tuple
        self._readers: dict[_Reader | History, Mismatches] = {}

    def open(self, call: Call, opening: Opening) -> None:
        call.finish(self.join(_Reader(self.leave)))

    def join(self, reader: "_Reader | History") -> Handle:
        if sum(type(other) is type(reader) for other in self._readers) >= READER_LIMIT:
            raise refusal(errno.EBUSY)
        if not self._readers:
            self.source.listeners.append(self._tell)
        self._readers[reader] = Mismatches()
        return reader

    def leave(self, reader: "_Reader | History") -> None:
        del self._readers[reader]
        if not self._readers:
            self.source.listeners.remove(self._tell)

    def end(self) -> None:
        for reader in self._readers:
            reader.end()

    def _tell(self, event: Event) -> None:
        for reader, mismatches in self._readers.items():
            if "data" in event and "format" in event:
                for mismatch in mismatches.shown_by(event, self.other_formats()):
                    reader.add(mismatch)
            reader.add(event)


class _Histories:
    def __init__(self, trace: TraceDevice) -> None:
        self._trace = trace

    def open(self, call: Call, opening: Opening) -> None:
        call.finish(self._trace.join(History(self._trace.leave)))


class _Events(Pipe):
    """When it is full, events are counted instead, until the reader has caught up halfway."""

    def __init__(self) -> None:
        super().__init__()
        self._gap: Event | None = None
        self._lost = 0

    def add(self, event: Event) -> None:
        if self._lost or len(self.data) >= UNREAD_LIMIT:
            self._gap = self._gap or {"time": event["time"], "event": "gap"}
            self._lost += 1
        else:
            self._append(event)
            self.changed()

    def made_room(self) -> None:
        if self._gap and len(self.data) <= UNREAD_LIMIT // 2:
            self._append(self._gap | {"lost": self._lost})
            self._gap, self._lost = None, 0

    def _append(self, event: Event) -> None:
        self.data += json.dumps(event).encode() + b"\n"
        self.arrivals += 1


class _Reader(Handle):
    source: _Events

    def __init__(self, on_close: Callable[["_Reader"], object]) -> None:
        self._on_close, self.source = on_close, _Events()
        self.add, self.end = self.source.add, self.source.end

    def read(self, call: Call, size: int) -> None:
        self.source.read(call, size)

    def poll(self) -> int:
        return self.source.poll()

    def close(self) -> None:
        self._on_close(self)
