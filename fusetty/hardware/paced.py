"""The transmitter whose queue empties at the speed of the line."""

import math

from fusetty.engine.clock import Clock
from fusetty.hardware.transmitter import LOW_WATER, Phase, Transmitter
from fusetty.hardware.waveform import EPSILON, Waveform
from fusetty.model.chip import Chip
from fusetty.model.framing import Framing

# A steady stream is delivered in batches, like a FIFO's. They grow when many lines are busy, which
# bounds the server's load. The last byte of a burst always arrives on time.
SHORTEST_TICK, TICK_PER_TIMER, LONGEST_TICK = 0.001, 0.0004, 0.08
# No protocol ends a frame of this many characters by a silence as short as that tick.
LONG_BURST, TICK_IN_A_LONG_BURST = 1024, 0.0025
LARGEST_BATCH = 1024  # frames; they may have to be sampled one by one

# A writer's way back to us is far slower than to a kernel, so a fast or busy line wakes it earlier.
WRITER_LATENCY = 0.005  # seconds
HIGHEST_LOW_WATER = 3072


class PacedTransmitter(Transmitter):
    def __init__(self, clock: Clock, framing: Framing, chip: Chip) -> None:
        super().__init__(clock, framing, chip)
        self._free_at = 0.0  # when the next frame may start
        self._burst = 0  # frames since the line was last idle
        self._burst_start = self._burst_end = -math.inf

    def write(self, data: bytes) -> int:
        self.launch()
        if self.timekeeper and not (self._burst or self._queue):
            self.timekeeper.burst_began(self._clock.now)
        early = int((WRITER_LATENCY + 2 * self._tick()) / self.framing.duration)
        self._low_water = max(LOW_WATER, min(early, HIGHEST_LOW_WATER))
        return self._enqueue(data)

    def set_break(self, on: bool) -> None:
        self.launch()
        if on and not self.breaking:
            self.breaking = Waveform(self, self._clock.now, self.framing, b"")
            self._enter(Phase.SENDING)
            for listener in self.line.audience(self):
                listener.hear(self.breaking)
        elif self.breaking and not on:
            self.breaking = None
            for listener in self.line.listeners:
                listener.cut_off(self, self._clock.now)
            # The far end needs to see the line high before it can find a start bit.
            self._free_at = max(self._free_at, self._clock.now + 1 / self.framing.baud)
        self.line.sync()
        self.resume()

    def resume(self) -> None:
        self.launch()
        self.line.schedule()

    def launch(self) -> None:
        now = self._clock.now
        while self._free_at <= now + EPSILON and self._sendable():
            if self.phase is Phase.IDLE and self.lead:
                self._free_at += self.lead
                self._enter(Phase.LEAD, self._free_at)
                continue
            data = self._take(int((now + EPSILON - self._free_at) / self.framing.duration) + 1)
            if not self._burst:
                self._burst_start, self._burst_end = self._free_at, math.inf
            waveform = Waveform(self, self._free_at, self.framing, self.framing.clip(data))
            self._free_at = waveform.end
            self._enter(Phase.SENDING)
            self._burst += len(data)
            if not (self._in_flight and self._in_flight[-1].extend(waveform)):
                self._in_flight.append(waveform.copy())
            for listener in self.line.audience(self):
                listener.hear(waveform)
        self._free_at = max(self._free_at, now)

    def land(self) -> None:
        if self.phase is Phase.IDLE:
            return
        now = self._clock.now
        while self._in_flight:
            oldest = self._in_flight[0]
            start, data = oldest.start, oldest.take_ended(now)
            if not oldest.data:
                del self._in_flight[0]
            if data:
                self.on_sent(start, oldest.framing, data)
            if oldest.data:
                break
        if self._burst and not self._in_flight:
            if self.timekeeper:
                self.timekeeper.burst_ended(now, 0 if self._queue else self._burst)
            self._burst, self._burst_end = 0, now
        self.on_progress()
        if self._free_at <= now + EPSILON and not (self.breaking or self._sendable()):
            if self.phase is Phase.SENDING and self.tail:
                self._enter(Phase.TAIL, now + self.tail)
            elif self.phase is Phase.SENDING or self._phase_ends <= now + EPSILON:
                self._enter(Phase.IDLE)

    def was_sending(self, time: float) -> bool:
        return self._burst_start < time < self._burst_end

    def is_ticking(self) -> bool:
        return bool(self._in_flight) and self.framing.duration < self._shortest_tick()

    def time_to_drain(self) -> float:
        self.launch()
        return self._free_at - self._clock.now + self._sendable() * self.framing.duration

    def frames_due(self) -> float:
        return (self._clock.now - self._free_at) / self.framing.duration if self._queue else 0

    def next_event(self) -> float:
        if not (waiting := self._sendable()):
            ending = self.phase is Phase.SENDING and not self.breaking
            return self._free_at if self._in_flight or ending else self._phase_ends
        clock, duration = self._clock, self.framing.duration
        if not self._in_flight or self._urgent:
            return self._free_at
        frames = min(
            waiting, int((max(clock.now + self._tick(), clock.horizon) - self._free_at) / duration)
        )
        frames = min(frames, LARGEST_BATCH)
        if frames > 0 and self.line.has_packets:  # A batch ends where a packet does.
            begun = sum(len(waveform.data) for waveform in self._in_flight)
            surplus = self.line.surplus(begun + frames)
            frames -= surplus if surplus <= frames else 0
        # The driver's callers wait for these two moments.
        with_driver = len(self._queue) - self._in_fifo
        if with_driver >= self._low_water:
            frames = min(frames, with_driver - self._low_water)
        elif with_driver and self._in_fifo:
            frames = min(frames, with_driver - 1)
        return self._free_at + max(0, frames) * duration

    def _tick(self) -> float:
        return min(max(self._shortest_tick(), TICK_PER_TIMER * self._clock.pending), LONGEST_TICK)

    def _shortest_tick(self) -> float:
        """A chip's own packets are to show, so its batches do not grow."""
        is_long = self._burst > LONG_BURST and not self.line.has_packets
        return TICK_IN_A_LONG_BURST if is_long else SHORTEST_TICK
