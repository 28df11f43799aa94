"""The sending half of a UART: a queue, and the reasons for which it may have to wait.

How the queue empties is up to the two kinds, in paced.py and unpaced.py.
"""

import enum
import math
from abc import ABC, abstractmethod
from collections.abc import Callable

from fusetty.engine.calls import nothing
from fusetty.engine.clock import Clock
from fusetty.hardware.data_line import DataLine
from fusetty.hardware.timekeeping import Timekeeper
from fusetty.hardware.waveform import Waveform
from fusetty.model.chip import Chip
from fusetty.model.framing import Framing

LOW_WATER = 256  # Linux's WAKEUP_CHARS: the port polls writable below this


class Phase(enum.Enum):
    IDLE = enum.auto()
    LEAD = enum.auto()  # an RS-485 driver is on, before the first start bit
    SENDING = enum.auto()
    TAIL = enum.auto()  # it is still on, after the last stop bit


class Transmitter(ABC):
    def __init__(self, clock: Clock, framing: Framing, chip: Chip) -> None:
        self._clock, self.framing, self._chip = clock, framing, chip
        self.line = DataLine(clock)
        self.line.talkers.append(self)
        self.breaking: Waveform | None = None
        self.phase = Phase.IDLE
        self.keys_driver = False  # an RS-485 driver follows its phases
        self.lead = self.tail = 0.0
        self.on_sent: Callable[[float, Framing, bytes], object] = lambda *_: None
        self.on_progress: Callable[[], object] = nothing
        self.timekeeper: Timekeeper | None = None
        self.on_phase: Callable[[], object] = nothing
        self._queue = bytearray()
        self._low_water = LOW_WATER
        self._in_fifo = 0  # of the oldest bytes in the queue, which the driver cannot call back
        self._in_flight: list[Waveform] = []
        self._urgent = b""  # XON or XOFF, which jumps the queue
        self._stopped = self._fifo_is_stopped = False
        self._clear_to_send = True
        self._held_by: set[object] = set()  # a stall, or far ends that cannot keep up
        self._phase_ends = math.inf

    @abstractmethod
    def write(self, data: bytes) -> int:
        """Take what there is room for."""

    @abstractmethod
    def set_break(self, on: bool) -> None: ...

    @abstractmethod
    def launch(self) -> None:
        """Start every frame whose time has come. It goes before any change of state."""

    @abstractmethod
    def resume(self) -> None:
        """It may be able to go on. This goes after any change of state."""

    @abstractmethod
    def land(self) -> None:
        """Report the frames that have ended."""

    @abstractmethod
    def next_event(self) -> float: ...

    def is_ticking(self) -> bool:
        """Whether next_event() comes often enough to serve the line's receivers too."""
        return False

    def frames_due(self) -> float:
        """About how many frames the next launch() will start."""
        return 0

    def time_to_drain(self) -> float:
        """Seconds until all that is free to leave has left."""
        return 0

    def was_sending(self, time: float) -> bool:
        """At a moment just past."""
        return False

    def room(self) -> int:
        return self._chip.tx_queue - len(self._queue) + self._in_fifo

    def writable(self) -> bool:
        return len(self._queue) - self._in_fifo < self._low_water

    def queued(self) -> int:
        """How many bytes the driver still holds."""
        self.launch()
        return len(self._queue) - self._in_fifo

    def handed_over(self) -> bool:
        """The driver holds nothing, though the chip may."""
        return len(self._queue) == self._in_fifo and not self._urgent

    def undelivered(self) -> int:
        return len(self._queue) + sum(len(waveform.data) for waveform in self._in_flight)

    def drained(self) -> bool:
        if self._queue or self._in_flight or self._urgent:
            return False
        if self.timekeeper:  # whoever asks is waiting for the line to run dry
            self.timekeeper.drained_on_purpose()
        return True

    def on_the_line(self) -> list[Waveform]:
        return [*self._in_flight, *([self.breaking] if self.breaking else [])]

    def send_urgent(self, byte: int, ahead_of_fifo: bool = False) -> None:
        """Send XON or XOFF ahead of the queue. Only the chip itself can pass its FIFO too."""
        self.launch()
        if self._in_fifo and not ahead_of_fifo:
            self._queue.insert(self._in_fifo, byte)
            self._in_fifo += 1
        else:
            self._urgent = bytes((byte,))
        self.resume()

    def flush(self) -> None:
        """Empty the queue. What the chip has already is still sent."""
        self.launch()
        del self._queue[self._in_fifo :]
        self.resume()

    def abandon(self) -> None:
        """Forget all that is not on its way out, and every reason to wait."""
        self.launch()
        self._in_fifo = min(self._in_fifo, self._sendable())
        self._urgent, self._stopped, self._fifo_is_stopped = b"", False, False
        del self._queue[self._in_fifo :]
        self.set_break(False)

    def discard(self) -> None:
        """Empty the queue and the chip, as a loss of power does."""
        self.launch()
        self._queue.clear()
        self._in_fifo = 0
        self.resume()

    def set_framing(self, framing: Framing) -> None:
        self.launch()
        self.framing = framing
        self.resume()

    def set_stopped(self, stopped: bool, fifo_too: bool = False) -> None:
        """A driver can stop only its queue. A chip stops its FIFO too, but lets it fill."""
        self.launch()
        self._stopped, self._fifo_is_stopped = stopped, stopped and fifo_too
        self._fill_fifo()
        self.resume()

    def set_clear_to_send(self, clear: bool) -> None:
        if clear != self._clear_to_send:
            self.launch()
            self._clear_to_send = clear
            self._fill_fifo()
            self.resume()

    def hold(self, holder: object, on: bool) -> None:
        if on != (holder in self._held_by):
            self.launch()
            self._held_by ^= {holder}
            self.resume()

    def _enqueue(self, data: bytes) -> int:
        taken = data[: self.room()]
        self._queue += taken
        self._fill_fifo()
        self.resume()
        return len(taken)

    def _fill_fifo(self) -> None:
        chip, is_fed = self._chip, self._fifo_is_stopped or not self._stopped
        if chip.tx_fifo and is_fed and (self._clear_to_send or chip.fifo_obeys_cts):
            self._in_fifo = max(self._in_fifo, min(len(self._queue), chip.tx_fifo))

    def _sendable(self) -> int:
        """How many bytes could leave, if nothing changed."""
        if self.breaking or self._held_by:
            return 0
        if not self._clear_to_send:
            return 0 if self._chip.fifo_obeys_cts else self._in_fifo
        if self._fifo_is_stopped:
            return len(self._urgent)
        return len(self._urgent) + (self._in_fifo if self._stopped else len(self._queue))

    def _take(self, most: int) -> bytes:
        if self._urgent:
            data, self._urgent = self._urgent, b""
            return data
        data = bytes(self._queue[: min(most, self._sendable())])
        del self._queue[: len(data)]
        if self._in_fifo:
            self._in_fifo = max(0, self._in_fifo - len(data))
            self._fill_fifo()
        return data

    def _enter(self, phase: Phase, ends: float = math.inf) -> None:
        if phase is not self.phase:
            self.phase, self._phase_ends = phase, ends
            self.on_phase()
            self.line.phase_changed()
