"""A serial port's flow control, which is the work of its driver or of its chip."""

from fusetty.engine.run_queue import Work
from fusetty.hardware.uart import Uart
from fusetty.model import abi
from fusetty.model.adapters.adapter import Adapter, By
from fusetty.model.settings import Settings


class FlowControl:
    """A driver acts on what the terminal tells it. A chip acts on its own FIFO and input."""

    def __init__(self, uart: Uart, adapter: Adapter) -> None:
        self._uart, self._adapter = uart, adapter
        self._keys = (0, 0)  # START and STOP.
        self._rts_by = self._sends_stop = By.NOBODY
        self._chip_is_stopped = self._chip_sent_stop = False
        self._follow_chip = Work(uart.clock.run_queue, self._apply_chip_stop)
        self._throttled = False
        self.obeys_cts = False

    def configure(self, settings: Settings) -> None:
        """Choose what is in force."""
        adapter, fifo, held_rts_low = self._adapter, self._uart.rx_fifo, self.holds_rts_low()
        self.obeys_cts = adapter.rts_cts is not By.NOBODY and bool(settings.cflag & abi.CRTSCTS)
        obeys, sends = settings.iflag & abi.IXON, settings.iflag & abi.IXOFF
        self._keys = settings.cc[abi.VSTART], settings.cc[abi.VSTOP]
        if adapter.only_usual_keys and (settings.iflag & abi.IXANY or self._keys != (0x11, 0x13)):
            obeys = False
        if adapter.one_flow_control:
            obeys = sends = obeys and not self.obeys_cts
        self._rts_by = adapter.rts_cts if self.obeys_cts else By.NOBODY
        self._sends_stop = adapter.xon_xoff if sends else By.NOBODY
        fifo.scan = self._scan if obeys and adapter.xon_xoff is By.CHIP else None
        if self._chip_is_stopped and not fifo.scan:
            self._chip_is_stopped = False
            self._apply_chip_stop()
        if fifo.backlog:
            fifo.backlog.has_flow_control = By.CHIP in (self._rts_by, self._sends_stop)
        self.chip_filled()
        if held_rts_low != self.holds_rts_low() and settings.ospeed:
            self._uart.set_outputs(rts=held_rts_low)

    def reset(self) -> None:
        """The port has shut down."""
        self._throttled = self._chip_is_stopped = self._chip_sent_stop = False
        self._uart.pull_rts_low(False)

    def holds_rts_low(self) -> bool:
        """Whether the driver does."""
        return self._throttled and self._rts_by is By.DRIVER

    def set_stopped(self, stopped: bool) -> None:
        """The terminal has met STOP or START, or tcflow."""
        if self._adapter.xon_xoff is By.DRIVER:
            self._uart.transmitter.set_stopped(stopped)

    def set_throttled(self, throttled: bool) -> int:
        """Return the character that the driver then sends, or 0."""
        self._throttled, backlog = throttled, self._uart.rx_fifo.backlog
        if backlog:
            backlog.set_throttled(throttled)
        else:
            self.chip_filled()
        if self._rts_by is By.DRIVER:
            self._uart.set_outputs(rts=not throttled)
        return self._keys[throttled] if self._sends_stop is By.DRIVER else 0

    def chip_filled(self) -> None:
        """The chip has become full, or has room again. Without pacing, it follows the terminal."""
        backlog, can_fill = self._uart.rx_fifo.backlog, bool(self._adapter.chip.rx_limit)
        is_full = backlog.is_full if backlog else can_fill and self._throttled
        self._uart.pull_rts_low(is_full and self._rts_by is By.CHIP)
        if self._sends_stop is By.CHIP and is_full != self._chip_sent_stop:
            self._chip_sent_stop = is_full
            self._uart.transmitter.send_urgent(self._keys[is_full], ahead_of_fifo=True)

    def _scan(self, data: bytes) -> None:
        start, stop = map(data.rfind, self._keys)
        if start != stop:
            self._chip_is_stopped = stop > start
            self._follow_chip.schedule()

    def _apply_chip_stop(self) -> None:
        self._uart.transmitter.set_stopped(self._chip_is_stopped, fifo_too=True)
