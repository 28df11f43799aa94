"""Cutting input into the pieces in which a chip hands it over: USB packets, or a FIFO's loads.

A line delivers characters in batches. The cuts are worked out from each character's own time, so
the batches do not show.

A USB driver's read takes several packets, and ends only when it is full or a short packet comes.
So `held` may begin with whole packets that have left the chip.
"""

import math
from collections.abc import Callable

from fusetty.engine.clock import Clock, Timer
from fusetty.hardware.waveform import EPSILON
from fusetty.model.chip import Chip
from fusetty.model.framing import ERROR_OF_FLAG, Framing, LineError

FAULT_PACKET = 62  # The `latency` fault holds no more than an FTDI chip does.
_LONGEST_BATCH = 0.1  # Seconds after which a line with frames on it has surely delivered again.
_BREAK = ERROR_OF_FLAG.index(LineError.BREAK)


class Packets:
    """`deliver` is given bytes, and their flags if any of them has an error."""

    sync: Callable[[], object]  # It brings the lines that feed us up to now.
    is_flowing: Callable[[], bool]  # Whether one of them has begun another character.

    def __init__(
        self, clock: Clock, chip: Chip, paced: bool, deliver: Callable[[bytes, bytes], object]
    ) -> None:
        self._clock, self._chip, self._paced, self._deliver = clock, chip, paced, deliver
        self.held = bytearray()
        self.size = 0  # Of a whole packet, or 0 if input is not held at all.
        self.may_gather: Callable[[], bool] = lambda: True  # Whether the driver is reading.
        self.flags_matter = True  # If not, damaged characters are delivered as good ones.
        self._read_size = 0  # Of the driver's read, in whole packets' bytes.
        self._timer = Timer(clock, self._time_is_up)
        self._deadline = math.inf  # When what is held will be sent, if no more comes.
        self._last_sent = 0.0
        self._frame = self._latency = self._idle = self._fault = 0.0

    def configure(self, framing: Framing, latency_timer: float, latency_fault: float) -> None:
        """The fault is a timer that starts with the first byte, in place of the chip's own."""
        chip = self._chip
        self._frame = framing.duration if self._paced else 0
        self._latency, self._fault = latency_timer, latency_fault
        self._idle = chip.rx_idle_frames * self._frame * (framing.baud >= chip.rx_packet_from)
        holds = latency_timer or self._idle or chip.omits_zero_length_packet
        self.size = FAULT_PACKET if latency_fault else chip.rx_packet if holds else 0
        self._read_size = self.size * (1 if latency_fault else chip.rx_packets_per_read)
        if not self.size:
            self.send()

    def add(self, time: float, data: bytes) -> None:
        """Take good characters that came back to back, the first of which began at `time`."""
        frame = self._frame
        time = min(time, self._clock.now - len(data) * frame)
        while data:
            first = time + frame
            if self._deadline < first - EPSILON:
                self._send(len(self.held), self._deadline)
            if not self.held:
                self._deadline = self._deadline_after(first)
            count = len(data)
            if frame and (self._latency or self._fault):
                count = min(count, int((self._deadline + EPSILON - first) / frame) + 1)
            packets_before = len(self.held) // self.size
            self.held += data[:count]
            data, time = data[count:], time + count * frame
            self._send_whole_reads(time, packets_before)
        self._start_timer()

    def add_flagged(self, data: bytes, flags: bytes) -> None:
        """Take characters among which are errors. An error ends its packet."""
        data, flags = bytes(self.held) + data, bytes(len(self.held)) + flags
        self.held.clear()
        self.send()
        chip = self._chip
        if not self.flags_matter:
            flags = b""
        elif chip.errors_by_read:
            flags = _spread(flags, chip.rx_packet * chip.rx_packets_per_read)
            data = bytes(byte * (flag != _BREAK) for byte, flag in zip(data, flags, strict=True))
        elif chip.errors_by_packet:
            flags = _spread(flags, chip.rx_packet, spared=_BREAK)
        self._deliver(data, flags)

    def surplus(self, count: int) -> int:
        """How many of `count` more characters would be left over after the last whole read."""
        total, size = len(self.held) + count, self._handed_over_at()
        return total % size if total >= size > 0 else 0

    def last_status(self) -> float:
        """When the chip last sent a packet. A latency timer sends one even with nothing held."""
        now = self._clock.now
        return now - (now - self._last_sent) % self._latency if self._latency else now

    def send(self) -> None:
        """Send what is held at once, which starts the latency timer again."""
        self._send(len(self.held), self._clock.now)
        self._timer.cancel()

    def discard(self) -> None:
        """Lose what is held."""
        self.held.clear()
        self.send()

    def _handed_over_at(self) -> int:
        return self._read_size if self.may_gather() else self.size

    def _send_whole_reads(self, time: float, packets_before: int) -> None:
        packets, in_chip = divmod(len(self.held), self.size)
        if self._chip.omits_zero_length_packet and not self._fault:
            # With no wire, a write's last packet follows at once. Only a short one ends the read.
            kept = 0 if in_chip else len(self.held) % self._read_size
            self._send(len(self.held) - kept, time)
        elif packets > packets_before:
            kept = len(self.held) % self._handed_over_at()
            self._send(len(self.held) - kept, time - in_chip * self._frame)
            if self.held:
                self._deadline = self._deadline_after(self._last_sent + self._frame)
        if self.held and not (self._latency or self._fault):
            self._deadline = self._deadline_after(time)

    def _deadline_after(self, time: float) -> float:
        """The latency timer is never run while nothing is held, but only its phase worked out."""
        if self._fault:
            return time + self._fault
        if self._latency:
            rounds = (time - self._last_sent) // self._latency + 1
            return self._last_sent + rounds * self._latency
        return time + self._idle if self._idle else math.inf

    def _send(self, count: int, time: float) -> None:
        self._last_sent, self._deadline = time, math.inf
        if count:
            data = bytes(self.held[:count])
            del self.held[:count]
            self._deliver(data, b"")

    def _start_timer(self) -> None:
        if self._idle and not self._fault and self.is_flowing():
            # The line will deliver again by itself, and waking before that would cost much.
            self._timer.at(max(self._deadline, self._clock.now + _LONGEST_BATCH))
        else:
            self._timer.at(self._deadline)

    def _time_is_up(self) -> None:
        self.sync()
        if self._deadline <= self._clock.now + EPSILON:
            self.send()


def _spread(flags: bytes, size: int, spared: int = 0) -> bytes:
    """Give each error's flag to the characters before it in its piece of this size."""
    spread, start = bytearray(flags), 0
    for place, flag in enumerate(flags):
        if flag and flag != spared:
            count = (place - start) % size
            spread[place - count : place] = bytes((flag,)) * count
        if flag:
            start = place + 1
    return bytes(spread)
