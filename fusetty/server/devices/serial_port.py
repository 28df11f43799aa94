"""A serial port, from its UART to its node and its control files."""

import re
from dataclasses import asdict
from functools import partial

from fusetty.engine.trace_source import TraceSource
from fusetty.errors import Error
from fusetty.hardware.fault_stage import FaultStage
from fusetty.hardware.uart import Uart
from fusetty.model import abi
from fusetty.model.cables import Cable
from fusetty.model.config.schema import Config
from fusetty.model.dialects import LINUX
from fusetty.model.framing import Framing, LineError
from fusetty.model.text import quote, unknown
from fusetty.server.devices.blocks import Blocks
from fusetty.server.devices.control import Controlled
from fusetty.server.devices.disturb.disturber import Disturber
from fusetty.server.devices.disturb.line import DisturbedLine
from fusetty.server.devices.far_end.serial import SerialFarSide
from fusetty.server.devices.nodes import ControlFile
from fusetty.server.devices.plugging.devices import Devices
from fusetty.server.devices.refuse import refuse_file
from fusetty.server.devices.setup import make_terminal
from fusetty.server.devices.wire import KEPT_LIMIT, KEPT_LIMIT_CABLED, Wire
from fusetty.tty.drivers.serial import SerialDriver
from fusetty.tty.lifecycle import Lifecycle
from fusetty.tty.system import System

_LEVELS = {"0": False, "1": True, "auto": None}


class SerialPort(Controlled):
    far_side: SerialFarSide

    def __init__(
        self, name: str, config: Config, cable: Cable | None, system: System, devices: Devices
    ) -> None:
        self._config, self._devices = config.ports[name], devices
        self._adapter = config.adapter_of(name)
        dialect = self._config.dialect or config.dialect or LINUX
        on_cable = cable.ports if cable else (name,)
        paced = config.pacing and all(config.adapter_of(port).chip.has_wire for port in on_cable)
        chip = config.chip_of(name)
        self.uart = uart = Uart(system.clock, TraceSource(system.clock), paced, chip)
        uart.set_faults(self._config.faults)
        self._driver = SerialDriver(uart, dialect, self._config.rs485, self._adapter)
        defaults = dialect.serial_defaults
        terminal = make_terminal(system, self._driver, dialect, defaults, self._config, uart.trace)
        wire = Wire(uart.injector, KEPT_LIMIT_CABLED if cable else KEPT_LIMIT)
        wiring = cable.describe(name) if cable else f"far end is ctl/{name}/"
        super().__init__(name, SerialFarSide(name, Lifecycle(terminal), wire, uart), wiring)
        if not cable:
            self._wire_to_user()
        self.trace.other_formats = self.far_side.other_formats
        line = DisturbedLine(uart, self._set_plugged, lambda: terminal.input.read_at)
        self._disturber = Disturber(line, self._hearers)
        self._add_controls()
        self._add_events()

    def start(self, on_cable: "list[SerialPort]") -> None:
        """Begin, now that the cable is connected."""
        self.far_side.across = [port.far_side for port in on_cable if port is not self]
        self.far_side.set_format(self._config.format)

    def status(self) -> dict[str, object]:
        self.uart.transmitter.line.sync()
        self._deliver_what_has_arrived()
        far_faults = self.far_side.receiver.faults.random
        return super().status() | {
            "lines": {name: int(level) for name, level in self.uart.lines.items()},
            "forced": sorted(self.uart.forced),
            "stalled": self.uart.is_stalled,
            "faults": asdict(self.uart.faults.random),
            "far_faults": {k: v for k, v in asdict(far_faults).items() if k != "latency"},
            "format": self._format(),
            "refuse": [str(refusal) for refusal in self.terminal.refusals.values()],
            "adapter": self._adapter.name,
            **self._devices.status(self.name),
        }

    def incoming(self) -> int:
        return self.far_side.sender.undelivered() + self._disturber.undelivered()

    def counters(self) -> dict[str, int]:
        return dict(self.uart.counters) | super().counters()

    def disconnect(self, **details: str) -> None:
        """Hang up and refuse to be opened, as after an unplug. `details` are for the trace."""
        if self.lifecycle.present:
            self._deliver_what_has_arrived()
            self.uart.trace.emit("unplug", None, **details)
            self.uart.transmitter.discard()
            self._driver.begin_unplug()
            self.lifecycle.unplug()
            self._driver.unplug()

    def connect(self, **details: str) -> None:
        """Come back as a new port."""
        if not self.lifecycle.present:
            self.uart.trace.emit("plug", None, **details)
            self._driver.plug()
            self.lifecycle.plug()

    def _wire_to_user(self) -> None:
        uart = self.uart
        uart.driven.update(dcd=True, dsr=True, cts=True)
        uart.lines.update(uart.driven)
        uart.transmitter.line.far_room = self.far_side.room
        self.wire.on_room = uart.transmitter.resume

    def _add_controls(self) -> None:
        files = self.directory.children
        for name in abi.MODEM_LINES:
            force = partial(self._force, name) if name in abi.INPUT_LINES else None
            files[name] = ControlFile(partial(self._level, name), force)
        files["faults"] = ControlFile(lambda: f"{self.uart.faults.random}\n", self._set_faults)
        files["far_faults"] = ControlFile(self._far_faults, self._set_far_faults)
        files["format"] = ControlFile(lambda: f"{self._format()}\n", self._set_format)
        files["disturb"] = ControlFile(self._disturber.read, self._disturber.write)
        files[".as-sent"] = ControlFile(self._disturber.log, self._disturber.watch)
        files |= Blocks().nodes()
        files["refuse"] = refuse_file(self.terminal.refusals)
        if self._driver.latency_timer is not None:  # sysfs shows it under `fusetty run`
            files[".latency_timer"] = ControlFile(
                lambda: f"{self._driver.latency_timer}\n", self._set_latency_timer
            )

    def _add_events(self) -> None:
        events, inject = self.events, self.far_side.inject
        events.add("hangup", self._hang_up)
        events.add("break", partial(inject, LineError.BREAK, 0))
        events.add("overrun", partial(self.uart.rx_fifo.overflowed, "overrun", 1))
        events.add("stall", partial(self.uart.set_stalled, True))
        events.add("resume", partial(self.uart.set_stalled, False))
        for error in (LineError.PARITY, LineError.FRAMING):
            events.add_with_byte(error.value, partial(inject, error))

    def _set_plugged(self, on: bool) -> None:
        (self._devices.plug if on else self._devices.unplug)(self)

    def _hearers(self) -> list[FaultStage]:
        far_side = self.far_side
        return [far_side.receiver.faults, *(side.uart.faults for side in far_side.across)]

    def _level(self, name: str) -> str:
        return f"{self.uart.lines[name]:d}\n"

    def _force(self, name: str, text: str) -> None:
        word = text.strip().lower()
        if word not in _LEVELS:
            raise unknown("level", word, _LEVELS)
        self.uart.force(name, _LEVELS[word])

    def _hang_up(self) -> None:
        self._deliver_what_has_arrived()
        self.lifecycle.hang_up()

    def _deliver_what_has_arrived(self) -> None:
        self.uart.sync_input()
        self.uart.clock.run_queue.run()

    def _format(self) -> str:
        return str(self.uart.far_framing or "auto")

    def _set_format(self, text: str) -> None:
        self.far_side.set_format(Framing.parse_or_auto(text.strip()))

    def _set_latency_timer(self, text: str) -> None:
        if not re.fullmatch("[0-9]{1,3}", text.strip()) or int(text) > 255:
            raise Error(f"the latency is {quote(text.strip())}; use 0 to 255 milliseconds")
        self._driver.latency_timer = int(text)

    def _set_faults(self, text: str) -> None:
        self.uart.set_faults(self.uart.faults.random.changed_by_text(text))

    def _far_faults(self) -> str:
        return re.sub(r"latency=\S+ ", "", f"{self.far_side.receiver.faults.random}\n")

    def _set_far_faults(self, text: str) -> None:
        faults = self.far_side.receiver.faults.random.changed_by_text(text)
        if faults.latency:
            raise Error("latency belongs to a port's adapter, not to its far end; use faults")
        self.far_side.sync()
        self.far_side.receiver.faults.set_random(faults)
