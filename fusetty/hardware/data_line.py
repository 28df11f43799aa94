"""A data wire, and the timer that moves characters along it."""

import math
import sys
from collections.abc import Callable
from typing import Protocol

from fusetty.engine.clock import Clock, Timer
from fusetty.hardware.receiver import Receiver
from fusetty.model.framing import Framing

LATE = 0.01  # seconds behind real time from which on a line says so

# A line that is costly to simulate gets this share of the processor, and then has to pause.
FAIR_SHARE, LONGEST_SPURT = 0.5, 0.01  # the spurt is in seconds
_COSTLY_BATCH = 64  # frames; below it a batch's cost is not of the line's own making


class Talker(Protocol):
    """What a line needs of a Transmitter."""

    def launch(self) -> None: ...
    def land(self) -> None: ...
    def resume(self) -> None: ...
    def hold(self, holder: object, on: bool) -> None: ...
    def next_event(self) -> float: ...
    def is_ticking(self) -> bool: ...
    def frames_due(self) -> float: ...


class DataLine:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._timer = Timer(clock, self._tick)
        self._pause = Timer(clock, lambda: self._hold(False))
        self._syncing = False
        self._in_debt_until = self._late_until = -math.inf
        self.on_late: list[Callable[[float], object]] = []
        self.talkers: list[Talker] = []
        self.listeners: list[Receiver] = []
        self.has_packets = False  # some listener cuts what it hears into them
        self.far_room: Callable[[], int] | None = None  # of a far end that is not a receiver

    def add_listener(self, listener: Receiver) -> None:
        """Connect a port's receiver for good."""
        self.listeners.append(listener)
        self.has_packets |= bool(listener.surplus)

    def audience(self, talker: Talker) -> list[Receiver]:
        return self.listeners

    def monitor(self, talker: Talker, listener: Receiver, on: bool) -> None:
        """Let a listener hear all that one talker sends, and no other."""
        (self.listeners.append if on else self.listeners.remove)(listener)

    def remove_talker(self, talker: Talker) -> None:
        self.talkers.remove(talker)
        talker.hold(self, False)
        for listener in self.listeners:
            listener.cut_off(talker, self._clock.now)
        self.schedule()

    def room_for(self, framing: Framing | None) -> tuple[int, bool]:
        """How much every listener could take at once, and whether any would be slow to.

        Sampling and noise are slow.
        """
        room, is_slow = self.far_room() if self.far_room else sys.maxsize, False
        for listener in self.listeners:
            if listener.listening:
                sink = listener.sink
                if (its := sink.room() + listener.extra_room) < room:
                    room = its
                if sink.is_noisy or not (framing is listener.framing or listener.agrees(framing)):
                    is_slow = True
        return room, is_slow

    def surplus(self, count: int) -> int:
        """How many of `count` more frames would come after a listener's last whole packet."""
        return max((each.surplus(count) for each in self.listeners if each.surplus), default=0)

    def phase_changed(self) -> None:
        """A talker has started or stopped. That matters only on a bus."""

    def sync(self) -> None:
        """Bring the line up to now. Receivers go first, so drained means delivered."""
        if self._syncing:
            return
        self._syncing = True
        try:
            for talker in self.talkers:
                talker.launch()
            for listener in self.listeners:
                listener.advance(self._clock.now)
            for talker in self.talkers:
                talker.land()
        finally:
            self._syncing = False
            self.schedule()

    def schedule(self) -> None:
        if not self._syncing:
            # Never later than planned, or a stream of small writes would put delivery off.
            when, is_ticking = self._timer.when, False
            for talker in self.talkers:
                when, is_ticking = min(when, talker.next_event()), is_ticking or talker.is_ticking()
            if not is_ticking:  # while frames are moving, their ticks serve the receivers too
                for listener in self.listeners:
                    when = min(when, listener.due)
            self._timer.at(when)

    def _tick(self) -> None:
        clock = self._clock
        if clock.horizon - clock.now > LATE and clock.now > self._late_until:
            self._own_up(clock.horizon - clock.now)
        if not any(talker.frames_due() >= _COSTLY_BATCH for talker in self.talkers):
            self.sync()
            return
        before = clock.cpu_time()
        self.sync()
        clock.run_queue.run()  # what the terminals do with the batch counts too
        debt = (clock.cpu_time() - before) / FAIR_SHARE
        self._in_debt_until = (
            max(self._in_debt_until, clock.now - LONGEST_SPURT / FAIR_SHARE) + debt
        )
        if self._in_debt_until > clock.now:
            self._hold(True)
            self._pause.at(self._in_debt_until)
            if clock.now > self._late_until:
                self._own_up(self._in_debt_until - clock.now, quiet_for=0.1)

    def _hold(self, on: bool) -> None:
        for talker in self.talkers:
            talker.hold(self, on)

    def _own_up(self, seconds: float, quiet_for: float = 0) -> None:
        self._late_until = self._clock.now + max(seconds, quiet_for)
        for listener in self.on_late:
            listener(seconds)
