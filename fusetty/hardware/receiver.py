"""The receiving half of a UART."""

import bisect
import itertools
import math
from collections.abc import Callable
from typing import Protocol

from fusetty.hardware.bulk_sampling import Run, sample_run
from fusetty.hardware.sampling import Character, sample
from fusetty.hardware.waveform import EPSILON, Waveform
from fusetty.model.framing import Framing, LineError


class Sink(Protocol):
    @property
    def is_noisy(self) -> bool:
        """Whether it is slow to take characters."""

    def received(self, time: float, data: bytes) -> None: ...
    def received_error(self, time: float, error: LineError, byte: int) -> None: ...
    def room(self) -> int: ...

    def received_run(self, run: Run) -> bool:
        """Take it whole, or return False to be given each character with its time."""


class Receiver:
    def __init__(self, sink: Sink, framing: Framing, has_wire: bool = True) -> None:
        self.sink, self.framing, self._has_wire = sink, framing, has_wire
        self.listening = False
        self.on_unheard: Callable[[bytes], object] = lambda _: None  # while it is not listening
        self.extra_room = 0  # for a sender that waits for room, beyond the sink's
        self.surplus: Callable[[int], int] | None = None  # see Packets, if the sink has any
        self.due = math.inf  # when a sampled character will be complete
        self._heard: list[Waveform] = []
        self._cursor = -math.inf
        self._looks: list[float] = []  # the moments that the character in progress depends on

    def listen(self, on: bool) -> None:
        if on != self.listening:
            self.listening, self._heard, self.due = on, [], math.inf

    def hear(self, waveform: Waveform) -> None:
        if not self.listening:
            self.on_unheard(waveform.data)
            return
        # Frames that a slow receiver will not look at are kept apart, to be dropped.
        is_slow = waveform.end < self.due < math.inf
        if is_slow or not (self._heard and self._heard[-1].extend(waveform)):
            self._heard.append(waveform.copy())

    def is_busy(self) -> bool:
        """Whether a character has begun that it has not delivered."""
        return bool(self._heard)

    def is_flowing(self) -> bool:
        """Whether a character has begun that it is sure to deliver."""
        return any(each.whole and self.agrees(each.framing) for each in self._heard)

    def cut_off(self, source: object, time: float) -> None:
        """Hear no more of what `source` has begun."""
        for waveform in self._heard:
            if waveform.source is source and waveform.end > time + EPSILON:
                waveform.until = time

    def advance(self, now: float) -> None:
        """Deliver the characters that are complete."""
        if not self._heard:
            return
        if now + EPSILON < self.due < math.inf:
            # A slow receiver looks at the line only now and then. The rest need not pile up.
            self._heard = [waveform for waveform in self._heard if self._will_look_at(waveform)]
            return
        first = self._heard[0]
        is_alone = len(self._heard) == 1 and first.whole
        if is_alone and first.framing is self.framing and first.start >= self._cursor - EPSILON:
            self.due, start = math.inf, first.start
            if data := first.take_ended(now):
                self.sink.received(start, data)
            self._cursor = min(now, first.start)
            if not first.data:
                self._heard = []
        elif self._understands_all():
            self.due = math.inf
            runs = [(waveform.start, waveform.take_ended(now)) for waveform in self._heard]
            self._heard = [waveform for waveform in self._heard if waveform.data]
            self._cursor = min([now, *(waveform.start for waveform in self._heard)])
            self._deliver_runs(runs)
        else:
            if first.whole and all(other.start >= first.end for other in self._heard[1:]):
                self._sample_in_bulk(first, now)
            characters, self._cursor, self._looks = sample(
                self._heard, self.framing, self._cursor, now
            )
            self.due = self._looks[-1] if self._looks else math.inf
            self._heard = [
                waveform for waveform in self._heard if waveform.forget_before(self._cursor)
            ]
            self._deliver(characters)

    def take_at_once(self, now: float, framing: Framing | None, data: bytes) -> None:
        """Receive from a cable that takes no time. With no framing, the bytes were never bits."""
        if not self.listening:
            self.on_unheard(data)
            return
        if framing is self.framing or not framing or self.agrees(framing):
            self.sink.received(now, data)
        else:
            waveform = Waveform(None, 0.0, framing, data)
            cursor = 0.0
            if run := sample_run(waveform, self.framing, cursor, math.inf):
                if not self.sink.received_run(run):
                    self._deliver([each._replace(time=now) for each in run.characters])
                waveform.forget_before(cursor := run.cursor)
            rest = [waveform] if waveform.data else []
            characters = sample(rest, self.framing, cursor, math.inf).characters
            self._deliver([character._replace(time=now) for character in characters])

    def take_error_at_once(self, now: float, error: LineError, byte: int = 0) -> None:
        if self.listening:
            self.sink.received_error(now, error, self.framing.clip(bytes((byte,)))[0])

    def agrees(self, framing: Framing | None) -> bool:
        return not framing or not self._has_wire or framing.shape == self.framing.shape

    def _sample_in_bulk(self, waveform: Waveform, now: float) -> None:
        if run := sample_run(waveform, self.framing, self._cursor, now):
            self._cursor = run.cursor
            if not waveform.forget_before(run.cursor):
                del self._heard[0]
            if not self.sink.received_run(run):
                self._deliver(list(run.characters))

    def _will_look_at(self, waveform: Waveform) -> bool:
        after = bisect.bisect_left(self._looks, waveform.start - EPSILON)
        return after == len(self._looks) or self._looks[after] <= waveform.end + EPSILON

    def _understands_all(self) -> bool:
        free_at = self._cursor
        for waveform in self._heard:
            if not waveform.whole or waveform.framing.shape != self.framing.shape:
                return False
            if waveform.start < free_at - EPSILON:
                return False
            free_at = waveform.end
        return True

    def _deliver_runs(self, runs: list[tuple[float, bytes]]) -> None:
        """Join the runs that follow without a gap, so that a reader wakes once."""
        start, joined = 0.0, b""
        for time, data in runs:
            if joined and time > start + len(joined) * self.framing.duration + EPSILON:
                self.sink.received(start, joined)
                joined = b""
            start, joined = start if joined else time, joined + data
        if joined:
            self.sink.received(start, joined)

    def _deliver(self, characters: list[Character]) -> None:
        for error, group in itertools.groupby(characters, lambda character: character.error):
            run = list(group)
            if error is None:
                self.sink.received(run[0].time, bytes(character.byte for character in run))
            else:
                for character in run:
                    self.sink.received_error(character.time, error, character.byte)
