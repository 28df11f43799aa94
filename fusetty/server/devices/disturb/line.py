"""A port's wire as disturbances work it: the Line of model/disturbances/disturbance.py."""

import math
from collections.abc import Callable, Iterator
from functools import partial

from fusetty.engine.calls import nothing
from fusetty.engine.clock import Timer
from fusetty.hardware.receiver import Sink
from fusetty.hardware.uart import Uart
from fusetty.model.framing import LineError
from fusetty.server.devices.disturb.delay_line import DelayLine

_TIME_TO_READ = 0.03  # seconds in which a waiting program has taken what came before a hold


class DisturbedLine:
    """`read_at` says when the program last read or flushed its input."""

    def __init__(
        self, uart: Uart, set_plugged: Callable[[bool], object], read_at: Callable[[], float]
    ) -> None:
        self.uart, self._clock = uart, uart.clock
        self._set_plugged, self.read_at = set_plugged, read_at
        self.time = 0.0  # at which the bytes in hand began
        self.is_in_a_receiver = False
        self.on_empty: Callable[[], object] = nothing
        self._delay_line = DelayLine(uart, self._give, lambda: self.on_empty())
        self._sender, self._replug = Timer(uart.clock, nothing), Timer(uart.clock, self._plug)
        self._held_since: float | None = None  # while it is held until a request
        self._has_stalled = False

    @property
    def sink(self) -> Sink:
        """What the port's input goes on to."""
        return self.uart.faults.undisturbed

    @property
    def frame_time(self) -> float:
        return self.uart.receiver.framing.duration

    @property
    def paced_frame_time(self) -> float:
        """The same, but nothing on a line that takes no time."""
        return self.frame_time if self.uart.paced else 0

    def undelivered(self) -> int:
        """About how many bytes it has yet to give the port."""
        return self._delay_line.size

    def held(self) -> int:
        """How many of the device's bytes are still to arrive."""
        return self._delay_line.count_bytes()

    def pass_on(self, data: bytes) -> None:
        """Let bytes through that no disturbance covers."""
        (self.deliver_at_once if self._delay_line.is_clear() else self.deliver)(data)
        self.time += len(data) * self.paced_frame_time

    def pass_error(self, time: float, error: LineError, byte: int) -> None:
        """Let a damaged character through."""
        if self._delay_line.is_clear():
            self.sink.received_error(time, error, byte)
        else:
            self._delay_line.add(partial(self._give_error, error, byte))

    def program_spoke(self) -> None:
        """It has begun to send, which ends a hold until a request."""
        if (since := self._held_since) is not None:
            self._held_since, held = None, self._delay_line.take_all()
            has_flushed = self.read_at() > since + min(_TIME_TO_READ, (self.time - since) / 2)
            if not has_flushed:
                self._give(self.time, held)

    def mend(self) -> None:
        """End all that was begun. What was held arrives."""
        self._held_since = None
        self._sender.cancel()
        self._delay_line.release()
        if self._replug.ticket:
            self._plug()
        if self._has_stalled:
            self._has_stalled = False
            self.uart.set_stalled(False)

    # What a disturbance calls

    def deliver(self, data: bytes) -> None:
        self._delay_line.add(data)

    def deliver_at_once(self, data: bytes) -> None:
        if self._delay_line.is_clear():
            self._give(self.time, data)
        else:
            self._delay_line.add(partial(self._give_now, data))

    def deliver_pieces(self, pieces: Iterator[tuple[float, bytes]]) -> None:
        for seconds, piece in pieces:
            self._delay_line.hold_behind(seconds)
            self._delay_line.add(partial(self._give_now, piece))

    def keep_sending(self, pieces: Iterator[tuple[float, bytes]]) -> None:
        seconds, piece = next(pieces)

        def send() -> None:
            if self.sink.room() >= len(piece):
                self._delay_line.add(partial(self._give_now, piece))
            self.keep_sending(pieces)

        self._sender.callback = send
        self._sender.after(seconds)

    def hold(self, seconds: float | None = None) -> None:
        self._delay_line.hold_behind(math.inf if seconds is None else seconds)

    def hold_until_request(self) -> None:
        self._held_since = self.time
        self.hold()

    def stall(self) -> None:
        self._has_stalled = True
        self.uart.set_stalled(True)

    def unplug(self, seconds: float | None = None) -> None:
        if self.is_in_a_receiver:
            self._delay_line.add(partial(self._unplug, seconds))
        else:
            self._unplug(seconds)

    def _unplug(self, seconds: float | None) -> None:
        self._set_plugged(False)
        if seconds is not None:
            self._replug.after(seconds)

    def _plug(self) -> None:
        self._replug.cancel()
        self._set_plugged(True)

    def _hears(self) -> bool:
        return self.uart.listening or self.uart.chip.buffers_while_closed

    def _give(self, time: float, data: bytes) -> None:
        if data and self._hears():
            self.sink.received(time, data)

    def _give_now(self, data: bytes) -> None:
        self._give(self._clock.now - self.paced_frame_time, data)

    def _give_error(self, error: LineError, byte: int) -> None:
        if self._hears():
            self.sink.received_error(self._clock.now, error, byte)
