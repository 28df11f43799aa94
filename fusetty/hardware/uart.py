"""A serial port's hardware: two halves, six modem lines, and a back door for the user."""

from collections.abc import Callable

from fusetty.engine.calls import nothing
from fusetty.engine.clock import Clock
from fusetty.engine.trace_source import TraceSource
from fusetty.hardware.data_line import DataLine
from fusetty.hardware.fault_stage import FaultStage
from fusetty.hardware.loopback import Loopback
from fusetty.hardware.paced import PacedTransmitter
from fusetty.hardware.receiver import Receiver
from fusetty.hardware.rx_fifo import RxFifo
from fusetty.hardware.timekeeping import Timekeeper
from fusetty.hardware.transfers import TransferTransmitter
from fusetty.hardware.transmitter import Phase
from fusetty.hardware.unpaced import UnpacedTransmitter
from fusetty.model import abi
from fusetty.model.cables import Rs485
from fusetty.model.chip import Chip
from fusetty.model.faults import Faults
from fusetty.model.framing import Framing

COUNTERS = (
    *("tx", "rx", "break", "parity", "framing", "overrun", "buffer_overrun"),
    *("dropped", "collisions", "late", "underrun", *abi.INPUT_LINES),
)

# What a test may send to a device with no wire, and so to its firmware, before it has to wait.
_FIRMWARE_BUFFER = 640 * 1024


class Uart:
    def __init__(self, clock: Clock, trace: TraceSource, paced: bool, chip: Chip) -> None:
        self.clock, self.trace, self.paced, self.chip = clock, trace, paced, chip
        self.counters = dict.fromkeys(COUNTERS, 0)
        framing, kind = Framing(9600), PacedTransmitter if paced else UnpacedTransmitter
        self.rx_fifo = RxFifo(clock, trace, self.counters, framing, chip, paced)
        self.transmitter = (TransferTransmitter if chip.tx_transfers else kind)(
            clock, framing, chip
        )
        self.transmitter.on_sent = self._sent
        self.transmitter.on_phase = self._drive_outputs
        self.receiver = Receiver(self.rx_fifo, framing, chip.has_wire)
        self.listening = self.is_stalled = False
        self.cable: DataLine | None = None  # the line that the receiver is on

        # ctl/NAME/wire: it has a line of its own, so it never collides with the cable.
        self.injector = kind(clock, framing, Chip(chip.has_wire))
        self._injected = Receiver(self.rx_fifo, framing, chip.has_wire)
        self._injected.extra_room = 0 if chip.has_wire else _FIRMWARE_BUFFER
        self._receivers = [self.receiver, self._injected]
        self.faults = FaultStage(self.rx_fifo, lambda: self.rx_fifo.framing, paced)
        self.faults.on_change, self.faults.on_dropped = self._connect_faults, self.rx_fifo.dropped
        self.rx_fifo.packets.sync = self.sync_input
        self.rx_fifo.packets.is_flowing = self._is_flowing
        if chip.rx_packet:
            self.receiver.surplus = self._injected.surplus = self.rx_fifo.packets.surplus
        self.injector.line.add_listener(self._injected)
        self.transmitter.timekeeper = self.timekeeper = Timekeeper(trace, self.counters)
        for sender in (self.transmitter, self.injector):
            sender.line.on_late.append(self.timekeeper.late)
        self.far_framing: Framing | None = None  # the injector's, unless it follows ours
        self.on_sent: Callable[[float, Framing, bytes], object] = lambda *_: None
        self.untimed_far_end: Callable[[bytes], object] | None = None  # in place of on_sent
        self.on_configure: list[Callable[[], object]] = []
        self.loopback: Loopback | None = None

        self.lines = dict.fromkeys(abi.MODEM_LINES, False)
        self.driven = dict.fromkeys(abi.INPUT_LINES, False)  # what the cable says
        self.forced: dict[str, bool] = {}  # what the user says, which wins
        self.wanted = dict.fromkeys(abi.OUTPUT_LINES, False)  # what the driver says
        self.wired_to: dict[str, list[tuple[Uart, str]]] = {name: [] for name in abi.OUTPUT_LINES}
        self.on_inputs: Callable[[set[str]], object] = lambda _: None
        self.on_rts: Callable[[], object] = nothing
        self.hardware_flow = self.pulls_rts_low = False
        self.rs485 = Rs485()
        self.turnaround = 0.0  # of the bus's transceiver

    def configure(self, sending: Framing, receiving: Framing, hardware_flow: bool) -> None:
        self.sync_input()
        self.receiver.framing = self._injected.framing = receiving
        self.rx_fifo.set_framing(receiving)
        self.transmitter.set_framing(sending)
        self.injector.set_framing(self.far_framing or receiving)
        if self.loopback:
            self.loopback.receiver.framing = receiving
        self.hardware_flow = hardware_flow
        self._apply_flow()
        self._tell_of_configuration()

    def set_far_framing(self, framing: Framing | None) -> None:
        self.far_framing = framing
        self.injector.set_framing(framing or self.receiver.framing)

    def set_latency_timer(self, seconds: float) -> None:
        self.sync_input()
        self.rx_fifo.set_latency_timer(seconds)

    def set_loopback(self, on: bool, out1: bool = False, out2: bool = True) -> None:
        """The 16550's self-test. OUT1 and OUT2 are its spare outputs, which feed RI and DCD."""
        self.sync_input()
        if on and not self.loopback:
            self.loopback = Loopback(self.clock, self.transmitter, self.rx_fifo)
            self._connect_faults()
        elif self.loopback and not on:
            self.loopback.end()
            self.loopback = None
        if self.loopback:
            self.loopback.spare_outputs = {"ri": out1, "dcd": out2}
        self.listen(self.listening)
        self._drive_outputs()
        self.sense_inputs()

    def listen(self, on: bool) -> None:
        """Turn the receiver on or off. Either empties the chip, and starts its timer anew."""
        was_listening, self.listening = self.listening, on
        keeps, backlog = self.chip.buffers_while_closed, self.rx_fifo.backlog
        for receiver in self._receivers:
            receiver.listen((on or keeps) and not self.loopback)
        if self.loopback:
            self.loopback.receiver.listen(on)
        if keeps and backlog:
            if not (on and was_listening):
                backlog.set_blocked(not on)
        elif not (on and was_listening):
            self.rx_fifo.discard()
        if not on:
            self.invite_input()
        elif not was_listening:
            self._tell_of_configuration()

    def tell_of_unheard(self, listener: Callable[[bytes], object]) -> None:
        """It is given the bytes that arrive while the receiver is off."""
        self.receiver.on_unheard = self._injected.on_unheard = listener

    def invite_input(self) -> None:
        """Tell the senders that wait for room to try again."""
        self.injector.resume()
        if self.loopback:
            self.transmitter.resume()
        for talker in self.cable.talkers if self.cable else ():
            talker.resume()

    def sync_input(self) -> None:
        """Deliver what has arrived, so that whatever happens next comes after it."""
        if self.cable:
            self.cable.sync()
        self.injector.line.sync()
        if self.loopback:
            self.transmitter.line.sync()

    def set_faults(self, faults: Faults) -> None:
        """Damage or delay what comes from now on."""
        self.sync_input()
        self.faults.set_random(faults)
        self.rx_fifo.set_latency_fault(faults.latency)

    def set_break(self, on: bool) -> None:
        if on != bool(self.transmitter.breaking):
            self.trace.emit("break", value=int(on))
            self.transmitter.set_break(on)

    def set_stalled(self, on: bool) -> None:
        """A stalled device takes no data, so output piles up in the chip and the driver."""
        if on != self.is_stalled:
            self.is_stalled = on
            self.trace.emit("stall" if on else "resume")
            self.transmitter.hold(self, on)

    def set_rs485(self, rs485: Rs485) -> None:
        self.rs485, transmitter = rs485, self.transmitter
        transmitter.lead = rs485.delay_before_send / 1000
        transmitter.tail = rs485.delay_after_send / 1000 + self.turnaround
        transmitter.keys_driver |= bool(rs485.flags)
        self._drive_outputs()

    def set_outputs(self, **levels: bool) -> None:
        self.transmitter.line.sync()
        self.wanted.update(levels)
        self._drive_outputs()

    def pull_rts_low(self, on: bool) -> None:
        """The chip's own flow control, which wins over what the driver wants."""
        if on != self.pulls_rts_low:
            self.pulls_rts_low = on
            self._drive_outputs()

    def force(self, name: str, level: bool | None) -> None:
        if level is None:
            self.forced.pop(name, None)
        else:
            self.forced[name] = level
        self.sense_inputs()

    def sense_inputs(self) -> None:
        """Take note of `driven` and `forced`."""
        if not self._differing(self._inputs()):
            return
        self.sync_input()
        if not self.chip.omits_zero_length_packet:
            self.rx_fifo.packets.send()
        changed = self._change(self._inputs())
        for name in changed:
            if name != "ri" or not self.lines[name]:  # a UART latches the end of a ring
                self.counters[name] += 1
        self._apply_flow()
        self.on_inputs(set(changed))

    def _connect_faults(self) -> None:
        self.receiver.sink = self._injected.sink = self.faults.entry
        if self.loopback:
            self.loopback.receiver.sink = self.faults.undisturbed

    def _tell_of_configuration(self) -> None:
        for listener in self.on_configure:
            listener()

    def _is_flowing(self) -> bool:
        return self.faults.is_idle() and any(each.is_flowing() for each in self._receivers)

    def _inputs(self) -> dict[str, bool]:
        levels = self.loopback.inputs(self.wanted) if self.loopback else self.driven | self.forced
        return self._on_pins(levels)

    def _on_pins(self, levels: dict[str, bool]) -> dict[str, bool]:
        missing = self.chip.lacks_pins
        return levels | {name: False for name in missing if name in levels} if missing else levels

    def _drive_outputs(self) -> None:
        levels = self.wanted | {"rts": self.wanted["rts"] and not self.pulls_rts_low}
        if self.loopback:
            levels = dict.fromkeys(levels, False)
            self.sense_inputs()
        elif flags := self.rs485.flags:
            idle = self.transmitter.phase is Phase.IDLE
            levels["rts"] = bool(
                flags & (abi.SER_RS485_RTS_AFTER_SEND if idle else abi.SER_RS485_RTS_ON_SEND)
            )
        changed = self._change(self._on_pins(levels))
        ends = [(far, pin, levels[name]) for name in changed for far, pin in self.wired_to[name]]
        for far, pin, level in ends:
            far.driven[pin] = level
        if "rts" in changed:
            self.on_rts()
            self._apply_flow()
        for far, _, _ in ends:
            far.sense_inputs()

    def _differing(self, levels: dict[str, bool]) -> list[str]:
        return [name for name, level in levels.items() if self.lines[name] != level]

    def _change(self, levels: dict[str, bool]) -> list[str]:
        changed = self._differing(levels)
        for name in changed:
            self.lines[name] = levels[name]
            self.trace.emit(name, value=int(levels[name]))
        return changed

    def _apply_flow(self) -> None:
        self.transmitter.set_clear_to_send(self.lines["cts"] or not self.hardware_flow)
        self.injector.set_clear_to_send(self.lines["rts"] or not self.hardware_flow)

    def _sent(self, time: float, framing: Framing, data: bytes) -> None:
        self.counters["tx"] += len(data)
        if self.trace.listeners:
            self.trace.emit("tx", time, data=data.hex(), format=str(framing))
        if self.loopback:
            return
        if self.untimed_far_end:
            self.untimed_far_end(data)
        else:
            self.on_sent(time, framing, data)
