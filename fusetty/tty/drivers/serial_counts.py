"""What a serial driver learns of errors and modem lines, which is seldom all that happens."""

from fusetty.hardware.uart import Uart
from fusetty.model import abi
from fusetty.model.adapters.adapter import Adapter, Errors, Lines
from fusetty.model.framing import ERROR_OF_FLAG, LineError
from fusetty.model.settings import Settings

_ONLY_BREAKS = bytes(flag * (flag == ERROR_OF_FLAG.index(LineError.BREAK)) for flag in range(256))
_LOOKS_AT_INPUT = abi.ISTRIP | abi.IUCLC | abi.IGNCR | abi.ICRNL | abi.INLCR | abi.IXON | abi.PARMRK


class Counts:
    """The counts of TIOCGICOUNT and TIOCMIWAIT. The Uart's own counters miss nothing."""

    def __init__(self, uart: Uart, adapter: Adapter) -> None:
        self._uart, self._adapter = uart, adapter
        self._sees_errors = self._needs_lines = True
        self.is_open = self.is_watched = False
        uart.rx_fifo.report_errors, uart.rx_fifo.on_overrun = self._errors_came, self.overrun_came
        self.clear()

    def clear(self) -> None:
        """Count from zero, as for a new device."""
        self._counts = dict.fromkeys(abi.ICOUNT_NAMES, 0)
        self._unseen: set[str] = set()  # The lines that differ from the last packet's.
        self._counts.update({name: -count for name, count in self._traffic().items()})

    def configure(self, settings: Settings) -> None:
        """Some drivers ask their chip for news only under some settings."""
        errors = self._adapter.errors
        self._sees_errors = errors is not Errors.UNSEEN and (
            errors is not Errors.MARKED_UNDER_INPCK or bool(settings.iflag & abi.INPCK)
        )
        self._needs_lines = bool(settings.cflag & abi.CRTSCTS or not settings.cflag & abi.CLOCAL)
        if self._adapter.usb:
            self._uart.rx_fifo.packets.flags_matter = not _is_left_to_the_driver(settings)

    def watch_lines(self) -> None:
        """A program waits for the lines."""
        self._needs_lines = True

    def read(self) -> dict[str, int]:
        """In the order of struct serial_icounter_struct."""
        traffic, uncounted = self._traffic(), self._adapter.uncounted
        return {
            name: 0 if name in uncounted else count + traffic.get(name, 0)
            for name, count in self._counts.items()
        }

    def lines_changed(self, names: set[str]) -> set[str]:
        """Return the changes that the driver learns of now, which may include earlier ones."""
        kind, backlog = self._adapter.lines, self._uart.rx_fifo.backlog
        if kind is Lines.IN_PACKETS:
            self._unseen ^= names
            if not self.is_open or (backlog and backlog.is_blocked):
                return set()
            names, self._unseen = self._unseen, set()
        elif kind is not Lines.ALWAYS and not (
            self.is_open and (self._needs_lines or self.is_watched or kind is Lines.WHILE_OPEN)
        ):
            return set()
        for name in names:
            if name != "ri" or self._uart.lines[name] in self._adapter.ring_edges:
                self._counts[name] += 1
        return names

    def overrun_came(self) -> None:
        """A chip says only that it has overrun, and not by how much."""
        self._counts["overrun"] += self._sees_errors

    def _errors_came(self, flags: bytes) -> bytes:
        if not self._sees_errors:
            return b""
        for flag, error in enumerate(ERROR_OF_FLAG):
            if error:
                self._counts[error.value] += flags.count(flag)
        return flags.translate(_ONLY_BREAKS) if self._adapter.errors is Errors.COUNTED else flags

    def _traffic(self) -> dict[str, int]:
        counters = self._uart.counters
        return {
            "rx": counters["rx"] - self._uart.rx_fifo.withheld(),
            "tx": counters["tx"],
            "buffer_overrun": counters["buffer_overrun"],
        }


def _is_left_to_the_driver(settings: Settings) -> bool:
    """In the rawest modes Linux expects the driver to obey IGNBRK and IGNPAR. No USB one does."""
    iflag = settings.iflag
    if iflag & _LOOKS_AT_INPUT or settings.lflag & (abi.ICANON | abi.ISIG | abi.ECHO):
        return False
    acts_on_breaks = iflag & abi.BRKINT and not iflag & abi.IGNBRK
    return not acts_on_breaks and not (iflag & abi.INPCK and not iflag & abi.IGNPAR)
