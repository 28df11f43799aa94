"""Settings and calls turned into what a UART is told, as Linux's serial core does it."""

import math
from collections.abc import Callable

from fusetty.hardware.uart import Uart
from fusetty.model import abi
from fusetty.model.adapters import IDEAL
from fusetty.model.adapters.adapter import Adapter, AtB0, Lines, SpareBits
from fusetty.model.adapters.serial_info import LOW_LATENCY, SPD_MASK, SerialInfo, custom_speed
from fusetty.model.adapters.speeds import FALLBACK, reported
from fusetty.model.cables import Rs485
from fusetty.model.dialects.dialect import Dialect, Extra
from fusetty.model.settings import Settings
from fusetty.tty.drivers.driver import Driver, TerminalInput
from fusetty.tty.drivers.serial_counts import Counts
from fusetty.tty.drivers.serial_flow import FlowControl
from fusetty.tty.drivers.serial_format import accepted, framing_for

_SPARE_BITS = (abi.TIOCM_LOOP, abi.TIOCM_OUT1, abi.TIOCM_OUT2)


class SerialDriver(Driver):
    kind = "serial"
    has_wire = True
    info: SerialInfo

    def __init__(
        self, uart: Uart, dialect: Dialect, rs485: Rs485 | None = None, adapter: Adapter = IDEAL
    ) -> None:
        self.adapter = adapter
        self.uart, self._dialect, self._initial_rs485 = uart, dialect, rs485 or Rs485()
        self._transmitter = uart.transmitter
        self.long_reads, self.flip_limit = not uart.paced, adapter.flip_limit
        self.device_waits = bool(uart.chip.rx_limit) and not uart.chip.has_wire
        self.obeys_tcflow, self.sends_breaks = adapter.obeys_tcflow, adapter.sends_breaks
        self.close_discards_stopped = adapter.close_discards_stopped
        self._settings = dialect.serial_defaults
        self._speed = FALLBACK  # what the wire has at B0
        self.counts, self._flow = Counts(uart, adapter), FlowControl(uart, adapter)
        self._started = False
        if not dialect.break_loses_output:
            self.write = uart.transmitter.write  # type: ignore[method-assign]  # saves a call
        uart.on_inputs = self._inputs_changed
        self._power_on()

    def attach(self, input: TerminalInput, wake_output: Callable[[], object]) -> None:
        super().attach(input, wake_output)
        self.uart.rx_fifo.attach(input)
        if backlog := self.uart.rx_fifo.backlog:
            backlog.on_full, backlog.on_resume = self._flow.chip_filled, self._input_resumed
        self._transmitter.on_progress = wake_output
        self.uart.tell_of_unheard(
            lambda data: input.discards.unheard("receiver_off" if self._started else "closed", data)
        )

    def start(self) -> None:
        is_first, self._started = not self._started, True
        self._listen()
        if is_first:
            self.counts.is_open = True
            self.counts.configure(self._settings)
            self.counts.lines_changed(set())
            self._set_spare_bits(self._spare_bits | self.adapter.raised_while_open)
        if self._settings.ospeed:
            self.uart.set_outputs(dtr=True, rts=not self._flow.holds_rts_low())
        elif is_first and self.adapter.at_b0 is not AtB0.THE_FIRST:
            self._set_b0_lines(False)

    def shut_down(self) -> None:
        self._started = self.counts.is_open = self.counts.is_watched = False
        self.uart.set_break(False)
        if self.adapter.close_purges_chip:
            self._transmitter.discard()
        self._transmitter.abandon()
        self._set_spare_bits(self._spare_bits & ~self.adapter.raised_while_open)
        if self._settings.cflag & abi.HUPCL:
            self.uart.set_outputs(dtr=False, rts=False)
        self._flow.reset()
        self._listen()

    def begin_unplug(self) -> None:
        """The hangup that follows is not the carrier's."""
        self.is_unplugged = True

    def unplug(self) -> None:
        self._set_spare_bits(0)
        self.uart.set_stalled(False)
        self.uart.set_rs485(Rs485())
        self.uart.set_outputs(dtr=False, rts=False)

    def plug(self) -> None:
        self._power_on()
        self.uart.rx_fifo.discard()
        if self.adapter.usb:  # it is a new device
            self.counts.clear()

    def closing_wait(self) -> float:
        special = {0: math.inf, 65535: 0.0}
        return special.get(self.info.closing_wait, self.info.closing_wait / 100)

    def closing_pause(self) -> float:
        """Linux allows ten bits for each byte, but two seconds in all at the lowest speeds."""
        size, speed = self.adapter.unseen_fifo, self._settings.ospeed
        return size and (max(10 * size / speed, 0.1) if speed > 1200 else 2)

    def accept(self, wanted: Settings) -> Settings:
        return accepted(wanted, self._settings, self.adapter, self.info)

    def configure(self, settings: Settings) -> None:
        old, self._settings = self._settings, settings
        adapter, split = self.adapter, Extra.CIBAUD in self._dialect.extras
        speed = settings.ospeed or self._speed
        if adapter.b0_keeps_speed:
            self._speed = speed
        self.uart.sync_input()
        self.counts.configure(settings)
        self._flow.configure(settings)
        self.uart.configure(
            framing_for(settings.cflag, speed, adapter, self.info),
            framing_for(settings.cflag, settings.ispeed if split else speed, adapter, self.info),
            self._flow.obeys_cts,
        )
        self._listen()
        lowers_again = adapter.at_b0 is AtB0.ALL or (
            adapter.at_b0 is AtB0.ANY_CHANGE
            and (old.cflag, old.ispeed) != (settings.cflag, settings.ispeed)
        )
        if self._started and not settings.ospeed and (old.ospeed or lowers_again):
            self._set_b0_lines(False)
        elif self._started and settings.ospeed and not old.ospeed:
            self._set_b0_lines(True)

    def set_info(self, info: SerialInfo) -> Settings | None:
        """The settings to apply anew, if 38400 now means another speed."""
        old, self.info = self.info, info
        self._apply_latency_timer()
        if not (old.flags ^ info.flags) & SPD_MASK and custom_speed(old) == custom_speed(info):
            return None
        if self.adapter.setserial.rewrites_speed and not self._settings.ospeed:
            self._settings = reported(self._settings, FALLBACK, FALLBACK)  # the lines stay low
        return self._settings

    @property
    def latency_timer(self) -> int | None:
        """In milliseconds, if the chip has one. ASYNC_LOW_LATENCY wins over what is set here."""
        if not self.adapter.chip.latency_timer:
            return None
        return 1 if self.info.flags & LOW_LATENCY else self._latency_timer

    @latency_timer.setter
    def latency_timer(self, milliseconds: int) -> None:
        self._latency_timer = milliseconds
        self._apply_latency_timer()

    def modem_bits(self) -> int:
        uart = self.uart
        shows_wanted = uart.loopback or (uart.pulls_rts_low and not self.adapter.reads_rts_pin)
        lines = uart.lines | uart.wanted if shows_wanted else uart.lines
        if "dtr" in uart.chip.lacks_pins:  # the driver says what it has asked for
            lines = lines | {"dtr": uart.wanted["dtr"]}
        bits = sum(bit for name, bit in abi.MODEM_LINES.items() if lines[name])
        return bits | self._spare_bits | self.adapter.always_high

    def set_modem_bits(self, mask: int, bits: int) -> None:
        """Going into loopback comes first, and leaving it last, so that the pins do not blip."""
        spare, fate = self._spare_bits, self.adapter.spare_bits
        has_line = mask & (abi.TIOCM_DTR | abi.TIOCM_RTS)
        if fate is not SpareBits.IGNORED and (has_line or fate is not SpareBits.READ_BACK):
            spare = (spare & ~mask | bits & mask) & sum(_SPARE_BITS)
        if spare & abi.TIOCM_LOOP:
            self._set_spare_bits(spare)
        lines = abi.OUTPUT_LINES.items()
        self.uart.set_outputs(**{name: bool(bits & bit) for name, bit in lines if mask & bit})
        self._set_spare_bits(spare)

    def carrier(self) -> bool:
        return self.uart.lines["dcd"] or not self.adapter.open_waits_for_carrier

    def room(self) -> int:
        return self._transmitter.room()

    def write(self, data: bytes) -> int:
        return len(data) if self._transmitter.breaking else self._transmitter.write(data)

    def queued(self) -> int:
        return self._transmitter.queued()

    def drained(self) -> bool:
        transmitter = self._transmitter
        return (
            transmitter.drained()
            if self.adapter.drain_waits_for_chip
            else transmitter.handed_over()
        )

    def shows_empty(self, is_empty: bool) -> bool:
        """For TIOCSERGETLSR. A driver that learns it from packets tells what the last one said."""
        if self.adapter.lines is not Lines.IN_PACKETS or not self.uart.paced:
            return is_empty
        transmitter = self._transmitter
        is_held = not (is_empty or transmitter.on_the_line())
        return not (is_held or transmitter.was_sending(self.uart.rx_fifo.packets.last_status()))

    def time_to_drain(self) -> float:
        return self._transmitter.time_to_drain()

    def writable(self) -> bool:
        return self._transmitter.writable()

    def flush_output(self) -> None:
        if self.adapter.flushes:
            self._transmitter.flush()

    def set_stopped(self, stopped: bool) -> None:
        self._flow.set_stopped(stopped)

    def send_flow_char(self, byte: int) -> None:
        if not byte or (self._transmitter.breaking and self._dialect.break_loses_output):
            return
        if self.adapter.obeys_tcflow:
            self._transmitter.send_urgent(byte)
        else:
            self._transmitter.write(bytes((byte,)))

    def set_break(self, on: bool) -> None:
        self.uart.set_break(on)

    def set_throttled(self, throttled: bool) -> None:
        self.send_flow_char(self._flow.set_throttled(throttled))

    def held_input(self) -> int:
        return 0 if self.uart.chip.buffers_while_closed else self.uart.rx_fifo.waiting()

    def invite_input(self) -> None:
        self.uart.invite_input()

    def _power_on(self) -> None:
        self.is_unplugged = False
        self.info, self._spare_bits = self.adapter.setserial.initial, 0
        self.latency_timer = round(self.adapter.chip.latency_timer * 1000)
        self.uart.set_rs485(self._initial_rs485)

    def _apply_latency_timer(self) -> None:
        if self.latency_timer is not None:
            self.uart.set_latency_timer(self.latency_timer / 1000)

    def _set_spare_bits(self, bits: int) -> None:
        self._spare_bits = bits
        loops = bits & abi.TIOCM_LOOP and self.adapter.spare_bits is SpareBits.WORK
        if loops or self.uart.loopback:
            self.uart.set_loopback(*(bool(bits & bit) for bit in _SPARE_BITS))

    def _set_b0_lines(self, on: bool) -> None:
        levels = {"dtr": on, "rts": on and not self._flow.holds_rts_low()}
        self.uart.set_outputs(**{name: levels[name] for name in self.adapter.b0_lowers})

    def _listen(self) -> None:
        is_always_on = self._dialect.receiver_always_on or not self.adapter.obeys_cread
        self.uart.listen(self._started and (is_always_on or bool(self._settings.cflag & abi.CREAD)))

    def _input_resumed(self, has_overrun: bool) -> None:
        """The chip's next packet brings all the news that it could not send."""
        if has_overrun:
            self.counts.overrun_came()
        self._inputs_changed(set())
        self.uart.invite_input()

    def _inputs_changed(self, names: set[str]) -> None:
        names = self.counts.lines_changed(names)
        lost = "dcd" in names and not self.uart.lines["dcd"] and self.adapter.hangs_up
        if lost and self._started and not self._settings.cflag & abi.CLOCAL:
            self.on_carrier_lost()
        self.wake_output()
