"""What all far ends share: a thread that hears a port in the wire's order, and answers."""

import contextlib
import errno
import heapq
import itertools
import select
import threading
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

from fusetty.client.arguments import as_bytes, as_format, as_level, as_seconds
from fusetty.client.observers import announce
from fusetty.client.port import Port, assignable_meant
from fusetty.errors import Error
from fusetty.far_ends.alarm import Alarm
from fusetty.far_ends.connection import Command, Connection
from fusetty.far_ends.worker import Worker
from fusetty.host.monotonic import monotonic
from fusetty.model import abi
from fusetty.model.text import unknown
from fusetty.traces.file import Event

__tracebackhide__ = True

_CHUNK = 8192  # bytes in one command
_PATIENCE = 1.0  # seconds that the end of a block waits for a line that does not move
_ALARM_PERIOD = 0.05
_OUR_MARK = 2**31 - 1  # other ids are the subclasses'
_GONE = (errno.EIO, errno.ENOTCONN, errno.ECONNABORTED)


class FarEnd(Worker):
    """The on_ methods run one at a time, in the order in which things happened on the wire."""

    def __init__(self, port: Port, *, format: str | None = None) -> None:
        super().__init__()
        self.port = port if isinstance(port, Port) else Port(port)
        self._own_format = as_format(format)
        self._outgoing: deque[Command | bytes | Callable[[], object]] = deque()
        self._timers: list[tuple[float, int, Callable[[], object]]] = []
        self._tickets, self._timers_lock = itertools.count(), threading.Lock()

    def __setattr__(self, name: str, value: object) -> None:
        if (meant := assignable_meant(name)) and type(self).__module__.startswith("fusetty."):
            call = "set_format(...)" if meant == "format" else f"set_line({meant!r}, ...)"
            raise AttributeError(f"a far end has no {name}; call {call}")
        super().__setattr__(name, value)

    def on_data(self, data: bytes) -> None:
        """The program has sent these bytes."""

    def on_line(self, name: str, level: bool) -> None:
        """The program has changed "dtr" or "rts"."""

    def on_break(self) -> None:
        """The program has begun a break."""

    def on_open(self) -> None:
        """A program has opened the port, which none had open."""

    def on_settings(self, settings: dict[str, Any]) -> None:
        """The port's "speed", "format" and stty's "words", after on_open and at each change."""

    def on_close(self) -> None:
        """The port's last close has sent what was left, or it was hung up."""

    def send(self, data: bytes) -> None:
        """Queue bytes for the program. Like the next three methods, any thread may call it."""
        data = as_bytes(b"" if data is None else data, "what a far end sends")
        self._queue(*(data[start : start + _CHUNK] for start in range(0, len(data), _CHUNK)))

    def set_line(self, name: str, level: bool | None) -> None:
        """Drive "dcd", "dsr", "cts" or "ri", once what was sent before has arrived."""
        if name not in abi.INPUT_LINES:
            raise unknown("input line", name, abi.INPUT_LINES)
        self._queue({"line": name, "level": as_level(level, name)})

    def set_format(self, format: str | None) -> None:
        """Change this device's own format, once what was sent before has arrived."""
        self._queue({"switch": as_format(format)})

    def call_later(self, seconds: float, function: Callable[[], object]) -> None:
        when = monotonic() + as_seconds(seconds, "call_later's time", least=-float("inf"))
        with self._timers_lock:
            heapq.heappush(self._timers, (when, next(self._tickets), function))
        self._wake()

    def _queue(self, *items: Command | bytes | Callable[[], object]) -> None:
        """A function is called once all before it has arrived, and holds back all after it."""
        self._outgoing.extend(items)
        if threading.current_thread() is not self._thread:
            self._wake()

    def _open(self) -> None:
        self._connection, self._alarm = Connection(self.port), Alarm()
        self._at_mark: Callable[[], object] | None = None
        self._heard_at, self._drained, self._gone = 0.0, False, False
        if self._own_format != "auto":
            try:
                self._connection.at_once({"format": self._own_format})
            except Error:
                self._connection.close()
                raise
        announce("far end", self)

    def _close(self) -> None:
        self._connection.close()

    def _step(self) -> None:
        self._serve(self._wait(self._wanted(), self._until_next_timer()))

    def _wanted(self) -> dict[int, int]:
        writing = self._connection.unwritten or (self._outgoing and not self._at_mark)
        return {self._connection.fileno(): select.POLLIN | (select.POLLOUT if writing else 0)}

    def _until_next_timer(self) -> float | None:
        return self._timers[0][0] - monotonic() if self._timers else None

    def _serve(self, ready: dict[int, int]) -> None:
        if ready.get(self._connection.fileno(), 0) & ~select.POLLOUT:
            self._hear()
        now = monotonic()
        while self._timers and self._timers[0][0] <= now:
            with self._timers_lock:
                _, _, function = heapq.heappop(self._timers)
            function()
        self._write_queued()

    def _hear(self) -> None:
        try:
            events = self._connection.read()
        except EOFError:
            self._stopping = self._gone = True
            return
        for event in _joined(events):
            self._on_event(event)

    def _on_event(self, event: Event) -> None:
        name = event["event"]
        if name == "data":
            self.on_data(bytes.fromhex(event["data"]))
            self._heard_at = monotonic()
        elif name in abi.OUTPUT_LINES:
            self.on_line(name, bool(event["value"]))
        elif name == "break" and event["value"]:
            self.on_break()
        elif name in ("open", "settings"):
            if name == "open":
                self.on_open()
            self.on_settings(_settings(event))
        elif name == "close":
            self.on_close()
        elif name == "gap":
            raise Error(f"the far end of {self.port.name} fell too far behind; make it quicker")
        elif name == "drained" and event["id"] == _OUR_MARK:
            self._drained = True
        elif name == "mark" and event["id"] == _OUR_MARK and self._at_mark:
            function, self._at_mark = self._at_mark, None
            function()

    def _write_queued(self) -> None:
        connection = self._connection
        while self._outgoing and not self._at_mark and len(connection.unwritten) < 2 * _CHUNK:
            item = self._outgoing.popleft()
            if isinstance(item, bytes):
                item = {"data": self._with_next_data(item).hex()}
            elif callable(item):
                self._at_mark, item = item, {"mark": _OUR_MARK}
            connection.queue(item)
        with self._unless_gone():
            connection.flush()

    def _with_next_data(self, first: bytes) -> bytearray:
        """Many short replies cost the server less as one command."""
        data, outgoing = bytearray(first), self._outgoing
        while len(data) < _CHUNK and outgoing and isinstance(more := outgoing[0], bytes):
            data += more
            outgoing.popleft()
        return data

    def _finish(self) -> None:
        """Hear all that the program has written, and give the answers time to arrive."""
        with self._unless_gone():
            self._connection.at_once({"drain": _OUR_MARK})
        self._heard_at = monotonic()
        self._serve_until(lambda: self._drained, lambda: self._heard_at + _PATIENCE)
        self._heard_all()
        arrived, deadline = threading.Event(), monotonic() + _PATIENCE
        self._queue(arrived.set)
        self._serve_until(arrived.is_set, lambda: deadline)

    def _heard_all(self) -> None:
        """The block is ending, and no more will come."""

    def _serve_until(self, done: Callable[[], bool], deadline: Callable[[], float]) -> None:
        while not (done() or self._gone or self._hurried):
            self.call_later(deadline() - monotonic(), lambda: None)
            if monotonic() >= deadline():
                self._hear()  # a server that was only slow has caught up when it answers
                if monotonic() >= deadline():
                    return
            self._step()

    def _fail(self, failure: BaseException) -> None:
        """Free whoever waits for an answer that will never come."""
        self._alarm.sound(failure)
        if not self._leaving:
            with contextlib.suppress(OSError):
                self._connection.at_once({"hangup": True})

    def _main(self) -> None:
        super()._main()
        while (failure := self._failure) and not self._leaving:
            self._alarm.sound(failure)
            self._wait({}, _ALARM_PERIOD)

    def _take_failure(self) -> BaseException | None:
        if self._failure:
            self._alarm.silence()
        return super()._take_failure()

    @contextlib.contextmanager
    def _unless_gone(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno not in _GONE:
                raise
            self._connection.unwritten.clear()  # and the next read says that it is gone


def _joined(events: list[Event]) -> Iterator[Event]:
    """Data that came back to back, as one event: a far end that is behind catches up in one go."""
    run: list[Event] = []
    for event in [*events, {"event": None}]:
        is_plain = event["event"] == "data" and "error" not in event
        if run and not (is_plain and abs(event["time"] - run[-1]["end"]) < 1e-8):
            yield run[0] | {"data": "".join(each["data"] for each in run), "end": run[-1]["end"]}
            run = []
        if is_plain:
            run.append(event)
        elif event["event"]:
            yield event


def _settings(event: Event) -> dict[str, Any]:
    speed = round(float(event["format"].split()[0]))
    return {"speed": speed, "format": event["format"], "words": event["settings"].split()}
