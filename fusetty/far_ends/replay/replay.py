"""A recording played back as the far end that it recorded."""

import itertools
import math
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from fusetty.client.arguments import as_timeout
from fusetty.client.port import Port
from fusetty.errors import Error
from fusetty.far_ends.replay.check import Check, expected
from fusetty.far_ends.replay.cues import Cue, Cues, Sent
from fusetty.far_ends.responder import Responder
from fusetty.model import abi
from fusetty.model.config.options import PathLike
from fusetty.model.text import quote
from fusetty.traces.file import Event, Header, load
from fusetty.traces.spool import Spool

Waits = Iterator[Callable[[], object]]  # each is a condition, to be true before going on

_SPEEDS = (0.001, 1e6)
_AHEAD = 256  # commands kept ready for the server
_REOPEN_WAIT = 0.5  # seconds given to a program to close the port, where the recorded one did
_RETURN_WAIT = 1.0  # and to open it again, where the recorded one did not close it
_REST_WAIT = 0.25  # for the rest of a message that differs
_REST = 0  # a drain's id
_REQUEST_END = 0.005  # seconds of silence that end a request whose bytes are not known


class Replay(Responder):
    """Gives the program what the recorded one received: data, damaged characters and lines.

    It keeps the recording's time, counted anew from each thing that the program had to send,
    so a slow program stays in step. With `check`, those things must be the same.
    `requests` lists what the program sent, cut where the recorded program's messages ended.
    """

    _takes_a_file = False

    def __init__(
        self,
        port: Port,
        trace: PathLike,
        *,
        speed: float = 1,
        loop: bool = False,
        check: bool = False,
        own_format: bool = False,
        format: str | None = None,
        rx: str | None = None,
        only: str | None = None,
        data: str | None = None,
        raw: bool = False,
        pattern: str | None = None,
        allow_skipped: bool = False,
        keep_damaged: bool = False,
        strict: bool | None = None,
    ) -> None:
        if not isinstance(speed, int | float) or not _SPEEDS[0] <= speed <= _SPEEDS[1]:
            raise Error(f"the speed is {quote(speed)}; use a factor from 0.001 to 1000000")
        if own_format and format is not None:
            raise Error("a format is given, and so is the recording's own; leave one out")
        self._header, self._cues = self._read(
            trace,
            speed,
            rx=rx,
            only=only,
            data=data,
            raw=raw,
            pattern=pattern,
            allow_skipped=allow_skipped,
        )
        self.summary = self._header.summary
        if own_format and not self._cues.first_format:
            raise Error(
                f"{trace} does not say its line format; give --format, or format= in Python"
            )
        if check and self._cues.has_unknown_requests:
            raise Error(f"{trace} does not show what the program sent, so that cannot be checked")
        if loop and not self._cues.played:
            raise Error(f"{trace} gives the program nothing, so it cannot loop; use another")
        format = self._cues.first_format if own_format else format
        super().__init__(port, format=format, keep_damaged=keep_damaged, strict=strict)
        self._name, self._loops, self._follows_format = str(trace), loop, own_format
        checks = check or (self._is_strict() and any(expected(self._cues)))
        self._expected = Spool(expected(self._cues)) if checks else None
        if self._header.lacks_replies and not allow_skipped:
            warnings.warn(f"{trace} has requests but no replies", stacklevel=2)
        self._over, self._port_closed = threading.Event(), threading.Event()

    def wait(self, timeout: float | None = None) -> bool:
        """Wait until all has been played, and checked. False if time ran out."""
        __tracebackhide__ = True
        is_over = self._over.wait(as_timeout(timeout))
        if failure := self._take_failure():
            raise failure
        return is_over

    def on_data(self, data: bytes) -> None:
        """The program has sent these bytes."""

    def _read(self, trace: PathLike, speed: float, **hints: Any) -> tuple[Header, Cues]:
        header, events = load(trace, **hints)
        header.require_whole()
        return header, Cues(events, speed, str(trace), header.is_recording)

    def _open(self) -> None:
        self._check = self._new_check()
        self._heard = self._awaited = self._opens_awaited = 0
        self._last_data: Event = {}
        self._silences: deque[tuple[int, float]] = deque()  # each with the bytes heard before it
        self._unlisted = bytearray()  # heard, and not yet in `requests`
        self._character = 0.0  # seconds that the program's last byte took
        self._origin = 0.0  # the simulation's time at the recording's zero
        self._due = 0.0  # and at the latest cue
        self._waits = self._play()
        self._can_go_on: Callable[[], object] = lambda: False  # until the server says hello
        self._over.clear()
        super()._open()
        if self._cues.has_unknown_requests:
            self._connection.at_once({"silence": _REQUEST_END})
        for name, level in self._header.lines.items():
            if name in abi.INPUT_LINES:
                self._set_line_at_once(name, bool(level))

    def _set_line_at_once(self, name: str, level: bool) -> None:
        try:
            self._connection.at_once({"now": True, "line": name, "level": level})
        except Error:
            self._close()
            raise

    def _new_check(self) -> Check | None:
        if self._expected is None:
            return None
        rounds = itertools.repeat(self._expected) if self._loops and any(self._expected) else ()
        return Check(self._expected, itertools.chain.from_iterable(rounds))

    def _close(self) -> None:
        super()._close()
        self._over.set()

    def _serve(self, ready: dict[int, int]) -> None:
        super()._serve(ready)
        self._advance()

    def _on_event(self, event: Event) -> None:
        super()._on_event(event)
        (self._port_closed.clear if self._peer_program.is_open else self._port_closed.set)()
        if event["event"] == "hello":
            self._due, self._can_go_on = event["time"], lambda: True
        elif event["event"] == "data":
            self._heard, self._last_data = self._heard + len(event["data"]) // 2, event
            self._unlisted += bytes.fromhex(event["data"])
        elif event["event"] == "silence":
            self._silences.append((self._heard, event["time"]))
        if self._check:
            self._judge(self._check, event)
        self._advance()

    # Playing

    def _advance(self) -> None:
        while self._can_go_on():
            self._can_go_on = next(self._waits, lambda: False)

    def _play(self) -> Waits:
        self._origin = self._due - next(iter(self._cues), (0,))[0]
        whole = self._loops or self._check
        for is_repeat in itertools.chain([False], itertools.repeat(True) if self._loops else ()):
            for time, kind, value in self._cues if whole else self._up_to_last_played():
                yield lambda: len(self._outbox.items) < _AHEAD
                if kind == "open" and (value or not is_repeat):
                    yield from self._await_open(time, again=value)
                elif kind == "tx":
                    yield from self._await_bytes(time, value)
                elif kind == "request":
                    yield from self._await_request(time)
                elif kind == "format" and self._follows_format:
                    self.set_format(value)
                elif kind in ("unplug", "plug"):
                    self._due = max(self._due, self._origin + time)
                    self._queue({"at": self._due}, getattr(self.port, kind))
                elif kind in ("rx", "command"):
                    # A program logs a read when its last byte has come.
                    lead = len(value) * self._character if self.summary else 0
                    self._due = max(self._due, self._origin + time - lead)
                    self._queue({"at": self._due}, value)
            self._origin += self._cues.period()
        self._queue(self._end)

    def _up_to_last_played(self) -> Iterator[Cue]:
        return itertools.islice(self._cues, self._cues.played)

    def _await_open(self, time: float, again: bool) -> Waits:
        program, gave_up = self._peer_program, threading.Event()
        wanted = self._opens_awaited + 1
        if again:  # this program may keep the port open where the recorded one did not
            self._queue(partial(self.call_later, _REOPEN_WAIT, gave_up.set))
        yield (
            lambda: (
                program.opens >= wanted
                or self._heard > self._awaited
                or (gave_up.is_set() and program.is_open)
            )
        )
        self._opens_awaited = min(wanted, program.opens)
        if self._header.capture:  # it has no pause for the program's set-up, as a trace has
            yield lambda: program.ready_at is not None or self._heard
            self._count_from(time, program.ready_at or program.opened_at)
        elif program.opens >= wanted or not gave_up.is_set():
            self._count_from(time, program.opened_at)

    def _await_bytes(self, time: float, sent: Sent) -> Waits:
        """Time is counted from the start of the last byte."""
        data, recorded_each, _ = sent
        self._awaited += len(data)
        yield lambda: self._heard >= self._awaited
        self._list_request(len(data))
        last, surplus = self._last_data, self._heard - self._awaited
        size = len(last["data"]) // 2
        each = (last["end"] - last["time"]) / size
        if self.summary:  # and a write when its first byte leaves
            self._character = recorded_each = each
        heard_at = last["end"] - (surplus + 1) * each if surplus < size else -math.inf
        self._count_from(time + (len(data) - 1) * recorded_each if each else time, heard_at)

    def _await_request(self, time: float) -> Waits:
        yield lambda: self._silences
        heard, now = self._silences.popleft()
        self._list_request(heard - self._awaited)
        self._awaited = heard
        self._count_from(time, now)

    def _list_request(self, size: int) -> None:
        if size:
            self._matched.append(bytes(self._unlisted[:size]))
            del self._unlisted[:size]

    def _count_from(self, recorded: float, now: float) -> None:
        self._due = max(self._due, now)
        self._origin = self._due - recorded

    def _end(self) -> None:
        if not self._check:
            self._stopping = True
        elif not self._check.differs():
            self._over.set()  # and it listens on, since anything more is a difference

    def _heard_all(self) -> None:
        self._list_request(len(self._unlisted))
        check = self._check
        if check and (check.differs() or (check.is_short() and not self._cut_short)):
            raise self._difference(check)
        if not self._gone:
            self._stop_playing()

    def _stop_playing(self) -> None:
        self._can_go_on = lambda: False
        self._discard_queued()

    # Checking

    def _judge(self, check: Check, event: Event) -> None:
        def fail() -> None:
            raise self._difference(check)

        def fail_unless_reopened(opens: int) -> None:
            if self._peer_program.opens == opens:
                fail()

        if event["event"] == "data":
            differed = check.differs()
            check.hear(bytes.fromhex(event["data"]))
            if check.differs() and not differed:
                self._can_go_on = lambda: False
                self.call_later(_REST_WAIT, fail)
                with self._unless_gone():
                    self._connection.at_once({"drain": _REST})
        elif event["event"] == "drained" and event["id"] == _REST:
            fail()
        elif (
            event["event"] == "close" and check.agreed and check.is_short() and not check.may_close
        ):
            self.call_later(_RETURN_WAIT, partial(fail_unless_reopened, self._peer_program.opens))

    def _difference(self, check: Check) -> Error:
        return Error(f"{self.port.name} differs from {self._name}: {check.report()}")
