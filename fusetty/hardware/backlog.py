"""The input that waits in a USB chip because its driver has stopped asking for packets."""

from collections import deque
from collections.abc import Callable
from typing import Protocol

from fusetty.engine.calls import nothing
from fusetty.engine.clock import Clock
from fusetty.engine.run_queue import Work
from fusetty.hardware.leeway import Leeway
from fusetty.model.chip import Chip

_LEAST_ROOM = 64  # A driver that is not throttled always takes another packet.


class Consumer(Protocol):
    """A terminal's input. The receive methods return how much there was room for."""

    reader: int
    read_at: float
    on_read: Callable[[], object] | None

    def receive(self, data: bytes) -> int: ...
    def receive_flagged(self, data: bytes, flags: bytes) -> int: ...
    def room(self) -> int: ...
    def queued(self) -> int: ...
    def awaited(self) -> int: ...


class Backlog:
    """The terminal throttles only after it has had a batch, so losses are judged after that too."""

    def __init__(
        self, clock: Clock, chip: Chip, consumer: Consumer, on_loss: Callable[[int], object]
    ) -> None:
        self._chip, self._consumer, self._on_loss = chip, consumer, on_loss
        self._waiting: deque[tuple[bytes, bytes]] = deque()  # Bytes, and their flags if any.
        self._work = Work(clock.run_queue, self._settle)
        self._allowance: int | None = None  # What a throttled driver's last requests still take.
        self._stop_limit = 0  # What may pile up while the far end is being told to stop.
        self.size = 0
        self.leeway = Leeway(clock)
        self.has_flow_control = False
        self.is_full = False  # Flow control, if there is any, tells the far end to stop.
        self._is_overrun = False
        self.on_full: Callable[[], object] = nothing  # Called when `is_full` changes.
        # The driver takes packets again, and learns whether any input was lost meanwhile.
        self.on_resume: Callable[[bool], object] = lambda _: None
        consumer.on_read = self._program_read

    @property
    def is_blocked(self) -> bool:
        """Whether the driver takes no packets."""
        return self._allowance == 0

    def is_reading(self) -> bool:
        """Whether the driver follows each of its reads with another."""
        return self._allowance is None

    def room(self) -> int:
        """How much more could come with none of it lost."""
        room = min(self._driver_room(), self._consumer.room())
        return room + self._chip.rx_fifo - self.size

    def add(self, data: bytes, flags: bytes) -> None:
        """Pass on what the driver takes, and keep the rest."""
        self._waiting.append((data, flags))
        self.size += len(data)
        self._forward()

    def set_throttled(self, throttled: bool) -> None:
        """The terminal is nearly full, or has room again."""
        self._allowance = max(0, self._room_in_terminal()) if throttled else None
        self._work.schedule()

    def set_blocked(self, blocked: bool) -> None:
        """The driver of a closed port takes nothing at all."""
        self._allowance = 0 if blocked else None
        self._work.schedule()

    def discard(self) -> None:
        """Lose all that waits, and begin anew."""
        self._waiting.clear()
        self.size, self._allowance, self._is_overrun = 0, None, False
        self.leeway.clear()
        self._set_full(False)

    def _program_read(self) -> None:
        self.leeway.program_read(self._consumer.reader, self._consumer.queued() + self.size)

    def _room_in_terminal(self) -> int:
        return self._chip.rx_limit + self._consumer.awaited() - self._consumer.queued()

    def _driver_room(self) -> int:
        if self._allowance is None:
            return max(self._room_in_terminal(), _LEAST_ROOM)
        return self._allowance

    def _forward(self) -> None:
        waiting, room = self._waiting, self._driver_room()
        while waiting and room:
            data, flags = waiting.popleft()
            if len(data) > room:
                waiting.appendleft((data[room:], flags[room:]))
                data, flags = data[:room], flags[:room]
            if flags:
                self._consumer.receive_flagged(data, flags)
            else:
                self._consumer.receive(data)
            room, self.size = room - len(data), self.size - len(data)
        if self._allowance is not None:
            self._allowance = room
        if waiting:
            self._work.schedule()

    def _settle(self) -> None:
        chip = self._chip
        if not self.is_blocked:
            self._forward()
            self.on_resume(self._is_overrun)
            self._is_overrun = False
        if not self.size:
            self._set_full(False)
        elif self.is_blocked and chip.has_wire:
            if self.size >= chip.rx_fifo - chip.rx_margin:
                self._set_full(True)
            if self._is_overrun or self.size > self._capacity() + self._lenience():
                self._overrun()

    def _set_full(self, full: bool) -> None:
        if full != self.is_full:
            self.is_full = full
            # The far end would have been told in time, but for the size of our batches.
            is_told = full and self.has_flow_control
            chip = self._chip
            self._stop_limit = self.size + chip.rx_margin + chip.rx_packet if is_told else 0
            self.on_full()

    def _capacity(self) -> int:
        return max(self._chip.rx_fifo + int(self.leeway.size), self._stop_limit)

    def _lenience(self) -> int:
        """But for us, the terminal would be emptier, and perhaps not throttled at all."""
        return max(0, self._room_in_terminal()) if self.leeway.size >= 1 else 0

    def _overrun(self) -> None:
        self._is_overrun = True
        self.leeway.forfeit()
        excess = lost = max(0, self.size - self._capacity())
        while excess:
            data, flags = self._waiting.pop()
            if len(data) > excess:
                self._waiting.append((data[:-excess], flags[:-excess]))
            excess -= min(excess, len(data))
        if lost:
            self.size -= lost
            self._on_loss(lost)
