"""The interface between a terminal and what lies under it."""

from collections.abc import Callable
from typing import Protocol

from fusetty.engine.calls import nothing
from fusetty.hardware.backlog import Consumer
from fusetty.model import abi
from fusetty.model.settings import Settings
from fusetty.tty.discards import Discards

CLOSING_WAIT = 30.0  # seconds


class TerminalInput(Consumer, Protocol):
    wake: Callable[[], None]
    discards: Discards

    def discard_unprocessed(self) -> None: ...


class Driver:
    """The defaults suit a device with no wire: nothing takes time and there is always carrier."""

    kind: str
    input: TerminalInput
    wake_output: Callable[[], object]  # also when a line changes, for the calls that wait on one
    on_carrier_lost: Callable[[], object] = staticmethod(nothing)
    flip_limit = 64 * 1024  # input that may wait in the flip buffer
    long_reads = False  # one read may go on into that buffer
    device_waits = False  # it keeps what a full terminal cannot take, and loses none
    has_wire = False
    sends_breaks = True  # or at least takes the calls
    obeys_tcflow = True  # USB drivers have no way to stop output
    close_discards_stopped = False  # the last close drops the output that tcflow has stopped
    packet_mode = False  # TIOCPKT, which only a pty's master has
    packet_status = 0  # what its slave has done since the last packet

    def attach(self, input: TerminalInput, wake_output: Callable[[], object]) -> None:
        self.input, self.wake_output = input, wake_output

    def start(self) -> None:
        """Someone is opening the terminal."""

    def shut_down(self) -> None:
        """The last close is over, or the terminal has hung up."""

    def closing_pause(self) -> float:
        """Seconds for which the last close goes on after the output has drained."""
        return 0

    def closing_wait(self) -> float:
        """How long the last close waits for output to drain."""
        return CLOSING_WAIT

    def accept(self, wanted: Settings) -> Settings:
        """The nearest settings that the device can take. May raise OSError."""
        return wanted.with_bits("cflag", abi.CSIZE | abi.PARENB, abi.CS8 | abi.CREAD)

    def configure(self, settings: Settings) -> None:
        pass

    def carrier(self) -> bool:
        return True

    def room(self) -> int:
        """write() will take at least this much."""
        raise NotImplementedError

    def write(self, data: bytes) -> int:
        raise NotImplementedError

    def queued(self) -> int:
        return 0

    def drained(self) -> bool:
        return True

    def time_to_drain(self) -> float:
        """Seconds until all that is free to leave has left."""
        return 0

    def writable(self) -> bool:
        return self.room() > 0

    def flush_output(self) -> None:
        pass

    def set_stopped(self, stopped: bool) -> None:
        raise NotImplementedError

    def send_flow_char(self, byte: int) -> None:
        raise NotImplementedError

    def set_break(self, on: bool) -> None:
        pass

    def set_throttled(self, throttled: bool) -> None:
        """The discipline is nearly full, or has room again."""

    def invite_input(self) -> None:
        """The input's room() ran low, and has grown."""

    def held_input(self) -> int:
        """How much input is still in the hardware, and is lost when it shuts down."""
        return 0

    def input_flushed(self) -> None:
        pass

    def take_packet_status(self) -> int:
        status, self.packet_status = self.packet_status, 0
        return status
