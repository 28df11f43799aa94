"""One port during one run: it makes a case's faults happen, and sees what crosses the wire."""

import contextlib
import json
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

from fusetty.client.port import Port
from fusetty.errors import Error
from fusetty.explore import cue, devices
from fusetty.explore.case import Case
from fusetty.explore.record import Record
from fusetty.explore.scope import Scope
from fusetty.explore.target import Target
from fusetty.explore.traffic import TOO_LONG, Span, Traffic, is_flush_late, sent_in
from fusetty.far_ends import surprises
from fusetty.far_ends.far_end import FarEnd
from fusetty.model.adapters import ADAPTERS, IDEAL
from fusetty.model.disturbances.conversation import Surprise
from fusetty.model.disturbances.intrusion import Intrusion
from fusetty.model.disturbances.of_device import OfDevice
from fusetty.model.disturbances.stale import Stale
from fusetty.model.disturbances.unplug import Unplug
from fusetty.traces.event import Event

QUIET = 0.05  # seconds of silence, beyond the slowest reply, that end a block
_ROUNDS = 20  # of waiting for that silence; every retry may have an answer on its way
_ROUNDS_OF_A_STREAM = 4  # from a device that may never fall silent
_LONGEST_FRAME = 12  # bits
_MOST_BYTES, _MOST_SECONDS = 40_000, 60  # a conversation may exceed one of them
_LONGEST_BOOT, _LONGEST_RECONNECT, _FIRST_LOOK = 120, 10, 0.01  # seconds

_gone = partial(contextlib.suppress, Error, OSError)  # the test may remove the port at any time


@dataclass
class _Block:
    began: int  # a count of events
    at_first: dict[str, Any]  # the port's status
    at_last: dict[str, Any]
    ended: int | None = None
    surprises: Sequence[Surprise] = ()
    is_stream: bool = False
    flushed_at: float | None = None  # before anything came, if the port was opened in it


class _FarEnds(list[FarEnd]):
    """One that starts inside a block is told of that block's surprises too."""

    wanted: list[surprises.Surprise] | None = None

    def append(self, far_end: FarEnd) -> None:
        if far_end not in self:
            super().append(far_end)
            if self.wanted is not None:
                far_end._surprises.watch(*self.wanted)


class Wiretap:
    """Close it after the run. Without `traced` it has no events, and costs less."""

    def __init__(self, port: Port, traced: bool = True) -> None:
        self.port, self._trace = port, port.trace() if traced else None
        self.events: list[Event] = []
        self.far_ends = _FarEnds()
        self.fell_quiet, self.is_unplugged = True, False
        self._blocks: list[_Block] = []  # those with no case, if they were traced
        self._case: Case | None = None  # while its block lasts
        self._ended: Case | None = None  # and afterwards
        self._cue: cue.Cue | None = None
        self._record, self._began = Record(), 0
        self._struck: set[surprises.Surprise] = set()
        self._is_lingering = False
        self._may_be_busy = False  # a far end, with a surprise

    def catch_up(self) -> int:
        """Fetch the new events, and say how many there are in all."""
        with contextlib.suppress(EOFError, ValueError):  # the port has gone, or this is closed
            while self._trace and (more := self._trace.read()):
                self.events += more
        return len(self.events)

    def begin(self, case: Case | None, intrude: Callable[[str], object] | None = None) -> None:
        """A block begins. Another thread calls `intrude` with the kind of an Intrusion when due."""
        if not case:
            if self._trace:
                status = self.port.status()
                mark = ("disturb", "none") if status["open"] else (".as-sent", "watch")
                self._blocks.append(_Block(self._write(*mark), status, status))
                self._watch_far_ends([])
            return
        on_the_wire = [each for each in case.disturbances if each.line()]
        if isinstance(last := case.disturbances[-1], Intrusion) and intrude:
            point = (
                (cue.strikes, len(on_the_wire)) if last.line() else (cue.bytes_sent, last.at + 1)
            )
            self.call_at(*point, partial(intrude, last.name))
        self._watch_far_ends(_surprises_of(case) or ([] if case.may_be_first else None))
        self._case, self._struck = case, set()
        line = "; ".join(each.line() for each in on_the_wire)
        self._began = self._write("disturb", line) if line else self._write(".as-sent", "watch")

    def call_at(self, weight: cue.Weight, total: int, function: Callable[[], object]) -> None:
        """Before begin(), ask for a call from another thread at a point of that block."""
        self._cue = cue.Cue(self.port, weight, total, function)

    def end(self) -> None:
        """The block ends, and what was held back arrives."""
        if self._case and self._case.lingers and not self._is_lingering:
            self._is_lingering = True  # until the line has settled
            return
        if case := self._case:
            self._case, self._ended, self._is_lingering = None, case, False
            if self._cue:
                self._cue.close()
            with _gone():
                self.port._write("disturb", "none")
                self._record = self._read_record(case)
                self._plug_in_again(case)
            self._may_be_busy = bool(wanted := self.far_ends.wanted)
            if any(each.where == "between" for each in wanted or ()):
                return  # it may be due while the line settles
        elif self._blocks and (block := self._blocks[-1]).ended is None:
            block.ended, block.surprises = self.catch_up(), self._possible_surprises()
            with _gone():
                block.ended = self._write("disturb", "none")
                block.at_last = self.port.status()
                if not block.at_first["open"]:
                    block.flushed_at = Record.from_log(self.port._read(".as-sent")).flushed_at
        self._watch_far_ends(None)

    def give(self, data: bytes) -> None:
        """After a block, give the program these bytes in one piece."""
        self.port._write("disturb", f"{Stale(None, data)}")

    def settle(self, target: Target | None, quiet: float = QUIET) -> Iterator[float]:
        """The times to sleep until the line is quiet. A clean run has no `target` yet."""
        if target and not target.is_stream:
            quiet, rounds = quiet + target.slowest_reply, _ROUNDS
        else:
            quiet, rounds = QUIET, _ROUNDS_OF_A_STREAM
        with _gone():
            if self._is_lingering:
                yield from self._while_it_reconnects(quiet, rounds)
                self.end()
            yield from self._until_quiet(quiet, rounds)
            if self._may_be_busy:
                self._may_be_busy = False
                self._watch_far_ends(None)
                yield from self._until_far_ends_have_finished()
                yield from self._until_quiet(quiet, rounds)
        if self._blocks:
            self._blocks[-1].is_stream = not self.fell_quiet

    def span(self) -> Span:
        """Where the latest block with no case lies among the events."""
        block, count = self._blocks[-1], self.catch_up()
        return Span(block.began, count if block.ended is None else block.ended, count)

    def check_size(self) -> None:
        """Raise Error if the present block is, or is about to be, too long. Any thread may ask."""
        if not self._blocks or (block := self._blocks[-1]).ended is not None:
            return
        seconds = 0
        with _gone():
            before, now = block.at_first["counters"], self.port.status()["counters"]
            replies = (turn.reply for each in self.far_ends for turn in each._surprises.turns)
            received = max(now["rx"] - before["rx"], sum(map(len, replies)))
            if (size := now["tx"] - before["tx"] + received) > _MOST_BYTES:
                seconds = size * json.loads(self.port._read(".as-sent"))["frame_time"]
        if seconds > _MOST_SECONDS:
            raise Error(TOO_LONG)

    def record(self) -> Record:
        """What has happened so far. Ask while the port is there."""
        if self._case:
            with _gone():
                self._record = self._read_record(self._case)
        case, count = self._case or self._ended, self.catch_up()
        has_struck = bool(case and self._has_struck(case))
        events = self.events[:count]
        return replace(self._record, has_struck=has_struck, events=events, began=self._began)

    def target(self, span: Span, scope: Scope) -> Target:
        """What there is to try in a block of a clean run."""
        block = next(each for each in self._blocks if each.began == span.began)
        said, far_ends = Traffic(self.events, span), self.far_ends
        adapter, flags = ADAPTERS[block.at_last["adapter"]], block.at_last["settings"]["flags"]
        has_flow_control = bool({"crtscts", "ixon"} & {*flags})
        conversation = said.conversation()
        conversation = replace(
            conversation,
            # An ideal port stands for any kind.
            can_stall=adapter is IDEAL or not adapter.chip.has_wire or has_flow_control,
            adapter=adapter.name,
            has_flow_control=has_flow_control,
            is_open=bool(block.at_first["open"]),
            flushes_late=is_flush_late(self.events[span.began : span.ended], block.flushed_at),
            frames_end_by_silence=devices.frames_end_by_silence(far_ends, conversation.messages),
            terminator=devices.terminator(far_ends),
            is_whole_request=devices.whole_request_test(far_ends),
            surprises=tuple(block.surprises),
        )
        script = sent_in(self.events[span.began :]) if devices.follow_a_script(far_ends) else None
        facts = said.exchanges(), said.later, said.slowest_reply(), block.is_stream, script
        return Target(scope, conversation, *facts)

    def close(self) -> None:
        """Stop listening, and leave the port as it was found."""
        self._is_lingering = True
        self.end()
        with _gone():
            if self._trace:
                self._trace.close()
            if self.is_unplugged and self.port._controls.exists():
                self.port.plug()

    def _write(self, name: str, text: str) -> int:
        """Returns the index of the event that marks the write. All before it has been traced."""
        known = len(self.events)
        self.port._write(name, text)
        new = reversed(range(known, self.catch_up()))
        return next((n for n in new if self.events[n]["event"] == "disturb"), known)

    def _read_record(self, case: Case) -> Record:
        record = Record.from_log(self.port._read(".as-sent"))
        record.surprises = self._possible_surprises() if case.may_be_first else ()
        return record

    def _note_surprises(self) -> None:
        """A far end forgets them when the next block begins."""
        self._struck |= {struck for each in self.far_ends for struck in each._surprises.struck}

    def _has_struck(self, case: Case) -> bool:
        self._note_surprises()
        is_intrusion = isinstance(case.disturbances[-1], Intrusion)
        return (
            len(self._record.strikes) == sum(bool(each.line()) for each in case.disturbances)
            and self._struck >= {*_surprises_of(case)}
            and (not (self._cue and is_intrusion) or self._cue.has_come())
        )

    def _plug_in_again(self, case: Case) -> None:
        last = case.disturbances[-1]
        if isinstance(last, Unplug) and last.lasts() and self._has_struck(case):
            self.is_unplugged = not case.replug
            if case.replug:
                self.port.plug()

    def _possible_surprises(self) -> list[Surprise]:
        found = (surprise for each in self.far_ends for surprise in each._surprises.possible())
        return list(dict.fromkeys(found))

    def _watch_far_ends(self, wanted: list[surprises.Surprise] | None) -> None:
        self._note_surprises()
        self.far_ends.wanted = wanted
        for far_end in self.far_ends:
            if wanted is None:
                far_end._surprises.stop()
            else:
                far_end._surprises.watch(*wanted)

    def _until_quiet(self, quiet: float, rounds: int) -> Iterator[float]:
        self.fell_quiet, before = False, None
        for _ in range(rounds):
            status = self.port.status()
            backlog = status["queues"]["incoming"] + status["queues"]["output"]
            moved = status["counters"]["rx"], status["counters"]["tx"]
            if not status["present"] or (moved == before and not backlog):
                self.fell_quiet = True
                return
            before = moved
            yield quiet + backlog * _LONGEST_FRAME / (status["settings"]["speed"] or 9600)

    def _while_it_reconnects(self, quiet: float, rounds: int) -> Iterator[float]:
        """After a second fault it gets time to begin all over, which we cannot see the end of."""
        waited = 0.0
        while waited < _LONGEST_RECONNECT and not self.port.status()["open"]:
            waited += (seconds := max(_FIRST_LOOK, waited / 2))
            yield seconds
        yield from self._until_quiet(quiet, rounds)
        if self._case and self._case.faults[1:]:
            yield _LONGEST_RECONNECT + 2 * waited

    def _until_far_ends_have_finished(self) -> Iterator[float]:
        """A device that reboots, or takes long over a rare reply, is silent but not yet well."""
        waited = 0.0
        for far_end in self.far_ends:
            far_end._outbox.on_arrival((arrived := threading.Event()).set)
            far_end._wake()
            while not (arrived.is_set() or far_end._ended.is_set()) and waited < _LONGEST_BOOT:
                waited += (seconds := max(_FIRST_LOOK, waited / 2))
                yield seconds


def _surprises_of(case: Case) -> list[surprises.Surprise]:
    offered = (each.surprise for each in case.disturbances if isinstance(each, OfDevice))
    return cast(list[surprises.Surprise], list(offered))
