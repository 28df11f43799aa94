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
        chip = self._chip
        while self._ends and self._ends[0] <= self._written - len(self._queue) + chip.tx_queue:
            self._ends.popleft()
        has_transfer = len(self._ends) < chip.tx_transfers
        return max(0, super().room()) + has_transfer * chip.tx_transfer_size

    def _enqueue(self, data: bytes) -> int:
        taken = 0
        while taken < len(data) and (count := super()._enqueue(data[taken:])):
            taken += count
            self._written += count
            if len(self._queue) > self._chip.tx_queue:
                self._ends.append(self._written)
        return taken
