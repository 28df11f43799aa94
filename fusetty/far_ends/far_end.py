"""What all far ends share: a thread that hears a port in the wire's order, and answers."""

import contextlib
import errno
import select
import threading
from collections.abc import Callable, Iterator
from typing import Any

from fusetty.client.arguments import as_flag, as_format, as_seconds
from fusetty.client.observers import announce
from fusetty.client.port import Port, assignable_meant
from fusetty.engine.agenda import Agenda
from fusetty.errors import Error
from fusetty.far_ends import strictness
from fusetty.far_ends.alarm import Alarm
from fusetty.far_ends.callbacks import call, check_function
from fusetty.far_ends.connection import Connection
from fusetty.far_ends.outbox import Outbox
from fusetty.far_ends.periodic import Periodic
from fusetty.far_ends.program import Program
from fusetty.far_ends.replies import Delayed, Item, OneOf, Steps, check_reply, items_of, line_change
from fusetty.far_ends.surprises import Surprises
from fusetty.far_ends.worker import Worker
from fusetty.host.monotonic import monotonic
from fusetty.model import abi
from fusetty.traces.file import Event
from fusetty.traces.show import describe

__tracebackhide__ = True

_PATIENCE = 1.0  # seconds that the end of a block waits for a line that does not move
_ALARM_PERIOD = 0.05
_OUR_DRAIN = 2**31  # lower ids are the subclasses'
_CALLBACKS = ("on_data", "on_line", "on_break", "on_open", "on_settings", "on_ready", "on_close")
_MOST_COMPLAINTS = 5
_GONE = (errno.EIO, errno.ENOTCONN, errno.ECONNABORTED)


class FarEnd(Worker):
    """The on_ methods run one at a time, in the order in which things happened on the wire."""

    _frames_end_by_silence = False  # if so, a pause cuts a message in two for the program as well
    _answers_in_turn = False  # if so, a request that is repeated may get the next reply

    def __init__(
        self,
        port: Port,
        *,
        format: str | None = None,
        keep_damaged: bool = False,
        strict: bool | None = None,
    ) -> None:
        super().__init__()
        self.port = port if isinstance(port, Port) else Port(port)
        self._own_format = as_format(format)
        self._keeps_damaged = as_flag(keep_damaged, "keep_damaged")
        self._own_strictness = None if strict is None else as_flag(strict, "strict")
        self._outbox = Outbox(lambda items: self._surprises.settle(items))
        self._surprises: Surprises = Surprises(self._queue, self.call_later, self._outbox)
        self._after_block: Callable[[BaseException | None], object] = lambda raised: None
        self._periodic_sends: list[Periodic] = []
        self._timers, self._periodic_lock = Agenda(), threading.Lock()
        announce("made", self)

    def __setattr__(self, name: str, value: object) -> None:
        if (meant := assignable_meant(name)) and type(self).__module__.startswith("fusetty."):
            call = "set_format(...)" if meant == "format" else f"set_line({meant!r}, ...)"
            raise AttributeError(f"a far end has no {name}; call {call}")
        super().__setattr__(name, value)

    def __exit__(self, kind: type[BaseException] | None = None, *exception: object) -> None:
        """Stop, and raise what went wrong in the thread, or what a strict far end objects to."""
        raised = next((each for each in exception if isinstance(each, BaseException)), None)
        self._cut_short = kind is not None  # and that exception says more than what is missing
        try:
            super().__exit__(kind, *exception)
            if self._has_finished and not self._hurried and self._is_strict():
                self._raise_complaints()
        except BaseException as error:
            raised = error
            raise
        finally:
            self._after_block(raised)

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

    def on_ready(self) -> None:
        """The program has set the port up, so what is sent from now on is not flushed away."""

    def on_close(self) -> None:
        """The port's last close has sent what was left, or it was hung up."""

    def send(self, data: bytes | Delayed | Steps | OneOf) -> None:
        """Queue bytes for the program. Like the next four methods, any thread may call it."""
        self._say(items_of(data, "what a far end sends"))

    def set_line(self, name: str, level: bool | None) -> None:
        """Drive "dcd", "dsr", "cts" or "ri", once what was sent before has arrived."""
        self._queue(line_change(name, level))

    def set_format(self, format: str | None) -> None:
        """Change this device's own format, once what was sent before has arrived."""
        self._queue({"switch": as_format(format)})

    def call_later(self, seconds: float, function: Callable[[], object]) -> None:
        """Call a function on the far end's thread, that many seconds from now."""
        check_function(function, "what call_later is given")
        when = monotonic() + as_seconds(seconds, "call_later's time", least=-float("inf"))
        self._timers.add(when, function)
        self._wake()

    def every(self, seconds: float, data: bytes | Steps | OneOf | Callable[[], Any]) -> Periodic:
        """Send this, or what this function returns, once in each period of so many seconds.

        It goes on until the block ends, or `stop()` is called on the handle that is returned.
        """
        period, what = as_seconds(seconds, "the period", 1e-4, 86400), "what every sends"
        check_reply(data, what)
        periodic = Periodic(
            period,
            lambda: self._say(items_of(data, what)),
            self.call_later,
            self._outbox.on_arrival,
        )
        with self._periodic_lock:
            running = (each for each in self._periodic_sends if not each._stopped)
            self._periodic_sends = [*running, periodic]
        return periodic

    def _discard_queued(self) -> None:
        """Forget all that has not begun to leave."""
        self._outbox.discard()
        self._connection.unwritten.clear()
        with self._unless_gone():
            self._connection.at_once({"discard": True})

    def _forgotten(self) -> Error | None:
        """The error for a test that has ended, if its program used the port and this never ran."""
        if self._was_entered:
            return None
        try:
            status = self.port.status()
        except (Error, OSError):  # the test has removed the port
            return None
        is_set_up = "echo" not in status["settings"]["flags"]  # this outlasts the close
        was_used = status["open"] or status["counters"].get("tx") or is_set_up
        return self._never_entered() if was_used else None

    def _turns_given(self) -> list[int]:
        """How often each list of replies has been asked."""
        return []

    def _set_turns(self, given: list[int] | None, most: list[int] | None) -> None:
        """Set those counts, and the turn that each list repeats instead of going on."""

    def _say(self, items: list[Item]) -> None:
        if self._outbox.is_in_step():  # then it is a part of a reply
            self._queue(*items)
        else:
            self._surprises.say(items)

    def _queue(self, *items: Item) -> None:
        self._outbox.add(list(items))
        if threading.current_thread() is not self._thread:
            self._wake()

    def _open(self) -> None:
        for name in _CALLBACKS:
            check_function(getattr(self, name), f"{type(self).__name__}.{name}")
        self._connection, self._alarm = Connection(self.port), Alarm()
        self._peer_program = Program(self.call_later, self._on_ready)
        self._has_finished = self._cut_short = False
        self._outbox.forget_marks()
        self._heard_at, self._drained, self._gone = 0.0, False, False
        if self._own_format != "auto":
            try:
                self._connection.at_once({"format": self._own_format})
            except Error:
                self._connection.close()
                raise
        announce("far end", self)

    def _close(self) -> None:
        self._stop_periodic_sends()
        self._connection.close()

    def _stop_periodic_sends(self) -> None:
        for periodic in self._periodic_sends:
            periodic.stop()

    def _on_ready(self) -> None:
        call(self.on_ready)

    def _step(self) -> None:
        self._serve(self._wait(self._wanted(), self._until_next_timer()))

    def _wanted(self) -> dict[int, int]:
        writing = self._connection.unwritten or self._outbox.has_more()
        return {self._connection.fileno(): select.POLLIN | (select.POLLOUT if writing else 0)}

    def _until_next_timer(self) -> float | None:
        return self._timers.first_time() - monotonic() if self._timers else None

    def _serve(self, ready: dict[int, int]) -> None:
        if ready.get(self._connection.fileno(), 0) & ~select.POLLOUT:
            self._hear()
        for function in self._timers.take_due(monotonic()):
            call(function)
        self._write_queued()

    def _hear(self) -> None:
        try:
            events = self._connection.read()
        except EOFError:
            self._stopping = self._gone = True
            return
        for event in _joined(events):
            if "error" in event and not self._keeps_damaged:
                self._heard_at = monotonic()
            else:
                self._on_event(event)

    def _on_event(self, event: Event) -> None:
        name = event["event"]
        self._peer_program.see(event)
        if name == "data":
            call(self.on_data, bytes.fromhex(event["data"]))
            self._heard_at = monotonic()
        elif name in abi.OUTPUT_LINES:
            call(self.on_line, name, bool(event["value"]))
        elif name == "break" and event["value"]:
            call(self.on_break)
        elif name in ("open", "settings"):
            if name == "open":
                call(self.on_open)
            call(self.on_settings, _settings(event))
        elif name == "close":
            call(self.on_close)
        elif name == "gap":
            raise Error(f"the far end of {self.port.name} fell too far behind; make it quicker")
        elif name == "drained" and event["id"] == _OUR_DRAIN:
            self._drained, self._drained_idle = True, event.get("idle", False)
        elif name == "mark":
            self._outbox.reach(event["id"])

    def _write_queued(self) -> None:
        self._outbox.fill(self._connection)
        with self._unless_gone():
            self._connection.flush()

    def _finish(self) -> None:
        """Hear all that the program has written, and give the answers time to arrive."""
        self._stop_periodic_sends()
        connection = self._connection
        written = None if connection.unwritten else connection.queued
        with self._unless_gone():
            connection.at_once({"drain": _OUR_DRAIN})
        self._heard_at, self._drained_idle = monotonic(), False
        self._serve({connection.fileno(): select.POLLIN})  # most often it has drained already
        self._serve_until(lambda: self._drained, lambda: self._heard_at + _PATIENCE)
        self._heard_all()
        if not self._drained_idle or connection.queued != written or self._outbox.items:
            arrived, deadline = threading.Event(), monotonic() + _PATIENCE
            self._queue(arrived.set)
            self._write_queued()
            self._serve_until(arrived.is_set, lambda: deadline)
        self._has_finished = True

    def _is_strict(self) -> bool:
        return strictness.applies(self._own_strictness)

    def _complaints(self) -> list[str]:
        """What a strict far end objects to, once its block has ended."""
        return [describe(event) for event in self._peer_program.mismatches()]

    def _raise_complaints(self) -> None:
        if complaints := self._complaints():
            if left_out := complaints[_MOST_COMPLAINTS:]:
                complaints[_MOST_COMPLAINTS:] = [f"and {len(left_out)} more"]
            raise Error(f"the far end of {self.port.name} is strict: {'; '.join(complaints)}")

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
        while (failure := self._failure) and self._alarm.is_audible and not self._leaving:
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
