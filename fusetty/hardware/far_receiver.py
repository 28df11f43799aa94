"""What a port's far end hears: perhaps in a format of its own, and perhaps through noise."""

from collections.abc import Callable

from fusetty.hardware.bulk_sampling import Run
from fusetty.hardware.data_line import DataLine
from fusetty.hardware.fault_stage import FaultStage
from fusetty.hardware.receiver import Receiver
from fusetty.hardware.uart import Uart
from fusetty.model.framing import Framing, LineError

Hear = Callable[[float, float, bytes, LineError | None], object]  # from, until, what


class FarReceiver:
    def __init__(self, uart: Uart, hear: Hear, room: Callable[[], int]) -> None:
        self._uart, self.room = uart, room
        self.framing = uart.transmitter.framing
        self.expects_break = False  # a true break is reported by other means
        self._untimed: Callable[[bytes], object] | None = None
        self._monitor: tuple[DataLine, Receiver] | None = None
        self.faults = FaultStage(_Ear(self, hear, uart.paced), lambda: self.framing, uart.paced)
        self.faults.on_change = lambda: self.set_untimed(self._untimed)
        self.configure()

    @property
    def is_noisy(self) -> bool:
        return self.faults.entry.is_noisy

    def set_untimed(self, keep: Callable[[bytes], object] | None) -> None:
        """For a far end that wants only the bytes. With nothing to garble them, it gets them so."""
        self._untimed = keep
        self._uart.untimed_far_end = keep if self.faults.is_idle() and not self._monitor else None

    def configure(self) -> None:
        """Listen to the port's transmitter, in the far end's format if it has one."""
        uart = self._uart
        self.stop_monitoring()
        if uart.far_framing and uart.chip.has_wire:
            self.framing = uart.far_framing
            line = uart.loopback.outside if uart.loopback else uart.transmitter.line
            self._monitor = line, Receiver(self, self.framing)
            self._monitor[1].listen(True)
            line.monitor(uart.transmitter, self._monitor[1], True)
        else:
            uart.on_sent = self._sent
        self.set_untimed(self._untimed)

    def stop_monitoring(self) -> None:
        self._uart.on_sent = lambda *_: None
        if self._monitor:
            line, receiver = self._monitor
            line.monitor(self._uart.transmitter, receiver, False)
            self._monitor = None

    def received(self, time: float, data: bytes) -> None:
        self.faults.entry.received(time, data)

    def received_run(self, run: Run) -> bool:
        return False  # far ends are told the time of everything

    def received_error(self, time: float, error: LineError, byte: int) -> None:
        if not (error is LineError.BREAK and self.expects_break):
            self.faults.entry.received_error(time, error, byte)

    def _sent(self, time: float, framing: Framing, data: bytes) -> None:
        self.framing = framing
        self.received(time, data)


class _Ear:
    """What lies behind the far end's faults."""

    is_noisy = False

    def __init__(self, receiver: FarReceiver, hear: Hear, paced: bool) -> None:
        self._receiver, self._hear, self._paced = receiver, hear, paced

    def room(self) -> int:
        return self._receiver.room()

    def received(self, time: float, data: bytes) -> None:
        self._hear(time, self._end(time, len(data)), data, None)

    def received_error(self, time: float, error: LineError, byte: int) -> None:
        self._hear(time, self._end(time, 1), bytes((byte,)), error)

    def received_run(self, run: Run) -> bool:
        return False

    def _end(self, time: float, count: int) -> float:
        return time + count * (self._receiver.framing.duration if self._paced else 0)
