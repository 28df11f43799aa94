"""The bytes that a disturbance has put off or made up, on their way to a port."""

import math
from collections import deque
from collections.abc import Callable
from functools import partial

from fusetty.engine.clock import Timer
from fusetty.hardware.paced import SHORTEST_TICK
from fusetty.hardware.uart import Uart
from fusetty.hardware.waveform import EPSILON

LIMIT = 1 << 20  # bytes; a device that sends more while the line is held overruns
_ACTION_COST = 64
_ROOM_RECHECK = 0.01  # seconds


class DelayLine:
    """It keeps their order, and gives them to the port no faster than the wire could."""

    def __init__(
        self, uart: Uart, give: Callable[[float, bytes], object], on_empty: Callable[[], object]
    ) -> None:
        self._uart, self._clock, self._give, self._on_empty = uart, uart.clock, give, on_empty
        self._items: deque[bytearray | Callable[[], object]] = deque()
        self._timer = Timer(uart.clock, self._run)
        self._free_at = -math.inf  # when the next byte may start
        self.size = 0
        self._releases = 0

    def is_clear(self) -> bool:
        """Whether a byte that arrives now could go straight through."""
        return not self._items and self._free_at <= self._clock.now + EPSILON

    def count_bytes(self) -> int:
        """How many good bytes it holds."""
        return sum(len(item) for item in self._items if isinstance(item, bytearray))

    def add(self, item: bytes | Callable[[], object]) -> None:
        """A function is called when all before it has arrived."""
        if self.size >= LIMIT:
            self._uart.rx_fifo.overflowed("overrun", len(item) if isinstance(item, bytes) else 1)
            return
        if not self._items:
            self._free_at = max(self._free_at, self._clock.now)
        if not isinstance(item, bytes):
            self._items.append(item)
        elif self._items and isinstance(last := self._items[-1], bytearray):
            last += item
        else:
            self._items.append(bytearray(item))
        self.size += len(item) if isinstance(item, bytes) else _ACTION_COST
        if not self._timer.ticket:
            self._schedule()

    def hold(self, seconds: float) -> None:
        """Let nothing start for so long, counted from now."""
        self._free_at = self._clock.now + seconds
        self._schedule()

    def hold_behind(self, seconds: float) -> None:
        """The same, counted from when what is on its way has arrived."""
        if self._items:
            self.add(partial(self._hold_unless_released, seconds, self._releases))
        else:
            self.hold(seconds)

    def take_all(self) -> bytes:
        """End a hold, and hand over the good bytes that it held."""
        held = b"".join(item for item in self._items if isinstance(item, bytearray))
        self._items.clear()
        self._timer.cancel()
        self.size, self._free_at = 0, self._clock.now
        return held

    def release(self) -> None:
        """End a hold, and those that are still to come."""
        self._releases += 1
        if self._free_at > self._clock.now:
            self.hold(0)

    def _hold_unless_released(self, seconds: float, releases: int) -> None:
        if releases == self._releases:
            self.hold(seconds)

    def _frame(self) -> float:
        return self._uart.receiver.framing.duration if self._uart.paced else 0

    def _batch(self, data: bytearray) -> int:
        frame = self._frame()
        return min(len(data), math.ceil(SHORTEST_TICK / frame)) if frame else len(data)

    def _schedule(self) -> None:
        if self._items:
            first = self._items[0]
            frames = self._batch(first) if isinstance(first, bytearray) else 0
            self._timer.at(self._free_at + frames * self._frame())

    def _run(self) -> None:
        uart, first = self._uart, self._items[0]
        if isinstance(first, bytearray):
            count = self._batch(first)
            if uart.listening and not uart.paced:  # such a line waits for its reader
                count = max(0, min(count, uart.rx_fifo.room()))
            data, start = bytes(first[:count]), self._free_at
            del first[:count]
            self.size -= count
            self._free_at = self._clock.now + (0 if count else _ROOM_RECHECK)
            if not first:
                self._items.popleft()
            self._give(start, data)
        else:
            self._items.popleft()
            self.size -= _ACTION_COST
            first()
        self._schedule()
        if not self._items:
            self._on_empty()
