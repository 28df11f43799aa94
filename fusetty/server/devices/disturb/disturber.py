"""Counts a port's bytes, and lets a disturbance act when its place has come."""

import json
import math
from collections.abc import Callable
from functools import partial

from fusetty.engine.clock import Timer
from fusetty.engine.trace_source import Event
from fusetty.hardware.bulk_sampling import Run
from fusetty.hardware.uart import Uart
from fusetty.model import disturbances
from fusetty.model.disturbances.disturbance import Disturbance
from fusetty.model.framing import LineError
from fusetty.server.devices.disturb.delay_line import LIMIT, DelayLine

_END_OF_MESSAGE = 0.05  # seconds of silence, for a disturbance that was given no size
_REMEMBERED = 1 << 16  # bytes, for as_sent()


class Disturber:
    """The Line that a disturbance works. While there is one, the port receives through it."""

    def __init__(self, uart: Uart, unplug: Callable[[], object]) -> None:
        self._uart, self._clock, self._unplug = uart, uart.clock, unplug
        self.is_noisy = False
        self._delay_line = DelayLine(uart)
        self._delay_line.on_empty = self._step_aside
        self._silence = Timer(uart.clock, self._finish)
        self._disturbance: Disturbance | None = None
        self._state = "done"
        self._to_pass = 0  # bytes before it begins
        self._covered = bytearray()
        self._has_stalled = False
        self._sent: list[tuple[str, bytearray]] = []  # by each side in turn, before any damage
        self._sent_size = 0
        self._time = 0.0  # at which the bytes in hand began

    # The control file

    def read(self) -> str:
        """The disturbance, and whether it is waiting, active or done."""
        return f"{self._disturbance} ({self._state})\n" if self._disturbance else "none\n"

    def write(self, text: str) -> None:
        """End the disturbance, so that what it held arrives, and begin to count for the next."""
        new = None if text.strip().lower() == "none" else disturbances.parse(text)
        uart = self._uart
        uart.sync_input()
        uart.transmitter.line.sync()
        self._end()
        self._disturbance, self._time = new, self._clock.now
        uart.trace.emit("disturb", value=str(new or "none"))
        if new:
            self._state, self._to_pass = "waiting", new.at or 0
            self._sent, self._sent_size = [], 0
            self.is_noisy = uart.rx_fifo.is_noisy
            uart.receive_through(self)
            uart.trace.listeners.append(self._traced)
            if new.at is None:
                self._begin(new)
            self._count("tx", b"")
        else:
            self._step_aside()

    def as_sent(self) -> str:
        """What each side sent while the last disturbance was in force, turn by turn, in JSON."""
        return json.dumps([(direction, data.hex()) for direction, data in self._sent]) + "\n"

    def undelivered(self) -> int:
        """About how many bytes it has yet to give the port."""
        return self._delay_line.size

    # What the port's receivers call

    def room(self) -> int:
        return self._uart.rx_fifo.room() - self._delay_line.size

    def received(self, time: float, data: bytes) -> None:
        self._time = time
        self._count("rx", data)

    def received_error(self, time: float, error: LineError, byte: int) -> None:
        if self._delay_line.is_clear():
            self._uart.rx_fifo.received_error(time, error, byte)
        else:
            self._delay_line.add(partial(self._give_error, error, byte))

    def received_run(self, run: Run) -> bool:
        return False

    # What a disturbance calls

    def deliver(self, data: bytes) -> None:
        self._delay_line.add(data)

    def deliver_at_once(self, data: bytes) -> None:
        if self._uart.listening:
            self._uart.rx_fifo.received(self._time, data)

    def hold(self, seconds: float | None = None) -> None:
        self._delay_line.hold(math.inf if seconds is None else seconds)

    def stall(self) -> None:
        self._has_stalled = True
        self._uart.set_stalled(True)

    def unplug(self) -> None:
        if self._disturbance and self._disturbance.at is None:
            self._unplug()
        else:  # not from inside a receiver
            self._delay_line.add(self._unplug)

    def _traced(self, event: Event) -> None:
        if event["event"] == "tx" and isinstance(time := event["time"], float):
            self._time = time
            self._count("tx", bytes.fromhex(str(event["data"])))

    def _count(self, direction: str, data: bytes) -> None:
        disturbance = self._disturbance
        if disturbance and data and self._sent_size < _REMEMBERED:
            if not self._sent or self._sent[-1][0] != direction:
                self._sent.append((direction, bytearray()))
            self._sent[-1][1].extend(data)
            self._sent_size += len(data)
        if disturbance and direction == disturbance.direction:
            if self._state == "waiting":
                before, data = data[: self._to_pass], data[self._to_pass :]
                self._to_pass -= len(before)
                self._pass(direction, before)
                # What the program sends is seen only once it has gone, so that cannot be awaited.
                if not self._to_pass and (
                    data or (direction == "tx" and disturbance.covers() == 0)
                ):
                    self._begin(disturbance)
            if self._state == "active":
                data = self._cover(disturbance, data)
        elif data and self._silence.ticket:  # the other side has answered
            self._finish()
        self._pass(direction, data)

    def _pass(self, direction: str, data: bytes) -> None:
        if direction == "rx" and data:
            (self.deliver_at_once if self._delay_line.is_clear() else self.deliver)(data)
            if self._uart.paced:
                self._time += len(data) * self._uart.receiver.framing.duration

    def _begin(self, disturbance: Disturbance) -> None:
        self._state, self._covered = "active", bytearray()
        self._uart.trace.emit("disturbed", self._time, value=disturbance.name)
        disturbance.begin(self)
        if disturbance.covers() == 0:
            self._finish()

    def _cover(self, disturbance: Disturbance, data: bytes) -> bytes:
        """Returns what is beyond it."""
        size = disturbance.covers()
        left = (size or LIMIT) - len(self._covered)
        if data:
            self._covered += data[:left]
            disturbance.carry(self, data[:left])
        if len(data) >= left:
            self._finish()
        elif size is None:
            self._silence.after(_END_OF_MESSAGE + self._uart.receiver.framing.duration)
        return data[left:]

    def _finish(self) -> None:
        self._silence.cancel()
        if self._disturbance and self._state == "active":
            self._state = "done"
            self._disturbance.finish(self, bytes(self._covered))

    def _end(self) -> None:
        self._finish()
        if self._disturbance:
            self._uart.trace.listeners.remove(self._traced)
        self._delay_line.release()
        if self._has_stalled:
            self._has_stalled = False
            self._uart.set_stalled(False)

    def _step_aside(self) -> None:
        if not (self._disturbance or self._delay_line.size):
            self._uart.receive_through(None)
        self._uart.invite_input()

    def _give_error(self, error: LineError, byte: int) -> None:
        if self._uart.listening:
            self._uart.rx_fifo.received_error(self._clock.now, error, byte)
