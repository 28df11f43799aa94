"""The far side of a serial port: it has a format, modem lines, and perhaps a cable to cross."""

import sys
from collections.abc import Sequence
from functools import partial
from itertools import islice

from fusetty.engine.trace_source import Event as TraceEvent
from fusetty.engine.waits import Condition
from fusetty.errors import Error
from fusetty.hardware.far_receiver import FarReceiver
from fusetty.hardware.stand_in import StandIn
from fusetty.hardware.transmitter import Transmitter
from fusetty.hardware.uart import Uart
from fusetty.model import abi
from fusetty.model.framing import Framing, LineError
from fusetty.model.text import unknown
from fusetty.server.devices.far_end.script import Action, Command
from fusetty.server.devices.far_end.side import IN_USE, FarSide
from fusetty.server.devices.wire import Wire
from fusetty.tty.lifecycle import Lifecycle
from fusetty.tty.states import Event

# The input at which each output of the program across a null modem arrives
_ARRIVES_AT = {"dtr": "dsr", "rts": "cts"}


class SerialFarSide(FarSide):
    def __init__(self, name: str, lifecycle: Lifecycle, wire: Wire, uart: Uart) -> None:
        super().__init__(lifecycle, wire, uart.injector)
        self.name, self.uart = name, uart
        self.receiver = FarReceiver(uart, self.hear, self.room)
        self.receiver.set_untimed(wire.keep)
        self.across: Sequence[SerialFarSide] = ()  # the other ports on its cable
        self._stand_in: StandIn | None = None
        self._lines_set: dict[str, bool | None] = {}  # they follow it to whichever program it faces
        self._borrowers: set[object] = set()  # of the format
        self._own_format: Framing | None = None  # what it returns to

    def room(self) -> int:
        """For an unpaced port with no cable, which must not outrun whoever reads `wire`."""
        return sys.maxsize if self.connections or self.across else self.wire.room()

    def set_format(self, framing: Framing | None) -> None:
        self._own_format = framing
        self._use_format(framing)

    def other_formats(self) -> list[tuple[str, Framing]]:
        """Who is at the other end just now, and in which format."""
        if not self.uart.chip.has_wire:
            return []
        hearing = (side for side in self.across if side.uart.listening and side.uart.chip.has_wire)
        formats = [(side.name, side.uart.receiver.framing) for side in islice(hearing, 16)]
        if self.uart.far_framing and not self._stand_in:
            formats.append(("the far end", self.uart.far_framing))
        return formats

    def inject(self, error: LineError, byte: int) -> None:
        self.uart.sync_input()
        self.uart.receiver.take_error_at_once(self._clock.now, error, byte)

    # What connections ask

    @property
    def sender(self) -> Transmitter:
        return self.uart.transmitter if self._stand_in else self.uart.injector

    def room_ahead(self) -> int:
        return self.sender.line.room_for(None)[0] - self.sender.undelivered()

    def action_for(self, command: Command) -> Action:
        if "line" in command:
            if command["line"] not in abi.INPUT_LINES:
                raise unknown("input line", command["line"], abi.INPUT_LINES)
            level = None if command["level"] is None else bool(command["level"])
            return partial(self._set_line, command["line"], level)
        if "break" in command:
            return partial(self._set_break, bool(command["break"]))
        error = None if command["error"] == "overrun" else LineError(command["error"])
        return partial(self._cause, error, bytes((command.get("byte", 0),))[0])

    def borrow_format(self, borrower: object, framing: Framing | None) -> None:
        if self._borrowers - {borrower} and framing != self.uart.far_framing:
            taken = self.uart.far_framing or "auto"
            raise Error(f"another far end of this port has the format {taken}; use that")
        self._borrowers.add(borrower)
        self._use_format(framing)

    def return_format(self, borrower: object) -> None:
        self._borrowers.discard(borrower)
        if not self._borrowers:
            self._use_format(self._own_format)

    def discard_unsent(self) -> None:
        if len(self.connections) == 1:  # or it might be another's
            self.sender.discard()

    def sync(self) -> None:
        self.uart.transmitter.line.sync()
        if self._stand_in:
            self.uart.sync_input()

    def is_hearing(self) -> bool:
        if self._stand_in:
            return self.uart.receiver.is_busy()
        return bool(self.uart.transmitter.on_the_line())

    def all_so_far(self) -> Condition:
        senders = [side._has_sent_all() for side in (self.across if self._stand_in else (self,))]
        return lambda: all(has_sent() for has_sent in senders)

    def _has_sent_all(self) -> Condition:
        """A program that writes on and on is not waited for."""
        output, uart = self.lifecycle.terminal.output, self.uart
        with_driver = uart.transmitter.queued()
        count = uart.counters["tx"] + output.queued() - with_driver + uart.transmitter.undelivered()
        return lambda: (
            uart.counters["tx"] >= count or not (output.queued() or uart.transmitter.undelivered())
        )

    def _use_format(self, framing: Framing | None) -> None:
        if framing != self.uart.far_framing:
            self.sync()
            self.uart.set_far_framing(framing)
            self.uart.trace.emit("format", value=str(framing or "auto"))
            (self._stand_in or self.receiver).configure()

    def _set_line(self, name: str, level: bool | None) -> None:
        self._lines_set[name] = level
        (self._stand_in.drive if self._stand_in else self.uart.force)(name, level)

    def _set_break(self, on: bool) -> None:
        (self.uart if self._stand_in else self.uart.injector).set_break(on)

    def _cause(self, error: LineError | None, byte: int) -> None:
        for side in self.across if self._stand_in else (self,):
            if error:
                side.inject(error, byte)
            else:
                side.uart.rx_fifo.overflowed("overrun", 1)

    # Following the program

    def _connect_first(self) -> None:
        self.receiver.set_untimed(None)
        self._choose_program()
        super()._connect_first()
        self.uart.transmitter.resume()  # `wire` may have been full

    def _disconnect_last(self) -> None:
        super()._disconnect_last()
        self._lines_set.clear()
        self._stop_standing_in()
        self.receiver.set_untimed(self.wire.keep)
        self.uart.injector.set_break(False)

    def _life_changed(self, event: Event) -> None:
        if self._stand_in and event is Event.OPEN_BEGUN:
            self._tell_open(False)
        elif not self._stand_in:
            super()._life_changed(event)
        levels = self._levels()
        self._choose_program(keep_outputs=event is Event.OPEN_BEGUN)
        super()._life_changed(event)
        for name, level in self._levels().items() - levels.items():
            self._tell(name, value=level)

    def _choose_program(self, keep_outputs: bool = False) -> None:
        if self.lifecycle.state in IN_USE or not self.lifecycle.present:
            self._stop_standing_in(keep_outputs)
        elif self.across and not self._stand_in:
            for name in self._lines_set:
                self.uart.force(name, None)
            self._facing = [side.lifecycle for side in self.across]
            self._listen_across(True)
            self.receiver.stop_monitoring()
            peers = [side.uart for side in self.across]
            self._stand_in = StandIn(self.uart, peers, self.receiver, self._sender_moved)
            for name, level in self._lines_set.items():
                self._stand_in.drive(name, level)

    def _stop_standing_in(self, keep_outputs: bool = False) -> None:
        if not self._stand_in:
            return
        self._hold(False)
        self._listen_across(False)
        self._stand_in.end(keep_outputs)
        self._stand_in, self._facing = None, [self.lifecycle]
        terminal = self.lifecycle.terminal
        terminal.driver.configure(terminal.settings)
        self.receiver.configure()
        for name, level in self._lines_set.items():
            self.uart.force(name, level)
        self._sender_moved()

    def _listen_across(self, on: bool) -> None:
        for side in self.across:
            observers, listeners = side.lifecycle.observers, side.uart.trace.listeners
            (observers.append if on else observers.remove)(self._life_changed_across)
            (listeners.append if on else listeners.remove)(self._traced_program)

    def _life_changed_across(self, event: Event) -> None:
        super()._life_changed(event)

    def _traced(self, event: TraceEvent) -> None:
        name = str(event["event"])
        outputs = {pin: output for output, pin in _ARRIVES_AT.items()} if self._stand_in else {}
        if name in ("unplug", "plug"):
            self._tell(name)
        elif name in outputs or (name in abi.OUTPUT_LINES and not self._stand_in):
            self._tell(outputs.get(name, name), value=event["value"])
        elif not self._stand_in:
            self._traced_program(event)

    def _traced_program(self, event: TraceEvent) -> None:
        super()._traced(event)
        if "data" in event and "format" in event:
            if self.uart.far_framing and self.uart.chip.has_wire:
                for connection in self.connections:
                    connection.compare_formats(event, self.uart.far_framing)
        elif event["event"] == "break":
            self._tell("break", value=event["value"])
            self.receiver.expects_break = bool(event["value"])

    def _levels(self) -> dict[str, int]:
        lines = self.uart.lines
        return {
            name: int(lines[pin if self._stand_in else name]) for name, pin in _ARRIVES_AT.items()
        }

    def _push_back(self) -> None:
        self._hold(self._is_behind())

    def _hold(self, on: bool) -> None:
        for side in self.across if self._stand_in else (self,):
            side.uart.transmitter.hold(self, on)
