"""The transmitter of a driver that keeps no queue of bytes, but a few USB transfers."""

from collections import deque

from fusetty.engine.clock import Clock
from fusetty.hardware.unpaced import UnpacedTransmitter
from fusetty.model.chip import Chip
from fusetty.model.framing import Framing


class TransferTransmitter(UnpacedTransmitter):
    """Each write takes a transfer for itself, so small writes block much sooner than large ones."""

    def __init__(self, clock: Clock, framing: Framing, chip: Chip) -> None:
        super().__init__(clock, framing, chip)
        self._low_water = 1  # The driver counts a transfer that is in use as full.
        self._written = 0  # All bytes that were ever queued.
        self._ends: deque[int] = deque()  # Where the transfers end, by that count.

    def room(self) -> int:
        """What one write could add at least."""
        return max(0, super().room()) + bool(self._free_transfers()) * self._chip.tx_transfer_size

    def _free_transfers(self) -> int:
        sent = self._written - len(self._queue) + self._chip.tx_queue
        if self._ends and self._ends[-1] <= sent:
            self._ends.clear()
        while self._ends and self._ends[0] <= sent:
            self._ends.popleft()
        return self._chip.tx_transfers - len(self._ends)

    def _enqueue(self, data: bytes) -> int:
        size, ahead = self._chip.tx_transfer_size, max(0, super().room())
        taken = data[: ahead + self._free_transfers() * size]
        start, self._written = self._written + ahead, self._written + len(taken)
        if self._written > start:
            self._ends += (*range(start + size, self._written, size), self._written)
        self._queue += taken
        self.resume()
        return len(taken)
