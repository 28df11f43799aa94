"""A console: a keyboard, and output that waits for the screen emulator."""

from collections.abc import Callable

from fusetty.engine.calls import nothing
from fusetty.engine.trace_source import TraceSource
from fusetty.tty.drivers.driver import Driver

UNDRAWN_LIMIT = 128 * 1024  # writers wait for the screen beyond this


class Keyboard:
    """Has the shape of a transmitter, for ctl/NAME/wire."""

    def __init__(self, console: "ConsoleDriver") -> None:
        self._console = console
        self.on_progress: Callable[[], object] = nothing

    def room(self) -> int:
        return self._console.input.room()

    def drained(self) -> bool:
        return True

    def write(self, data: bytes) -> int:
        typed, console = data[: self.room()], self._console
        if typed and console.trace.listeners:
            console.trace.emit("rx", data=typed.hex())
        return console.input.receive(typed) if typed else 0


class ConsoleDriver(Driver):
    kind = "console"

    def __init__(self, trace: TraceSource) -> None:
        self.trace = trace
        self.keyboard = Keyboard(self)
        self.undrawn = bytearray()
        self.on_output: list[Callable[[bytes], object]] = []  # what programs write
        self.on_shown: list[Callable[[bytes], object]] = []  # that, and the log's messages
        self._stopped = self._held = False

    def room(self) -> int:
        return 0 if self._stopped or self._held else max(0, UNDRAWN_LIMIT - len(self.undrawn))

    def write(self, data: bytes) -> int:
        taken = data[: self.room()]
        if taken:
            for listener in self.on_output:
                listener(taken)
            self.show(taken)
        return len(taken)

    def show(self, data: bytes) -> None:
        self.undrawn += data
        if self.trace.listeners:
            self.trace.emit("tx", data=data.hex())
        for listener in self.on_shown:
            listener(data)

    def set_stopped(self, stopped: bool) -> None:
        self._stopped = stopped

    def hold(self, on: bool) -> None:
        """For a far end that cannot keep up."""
        if on != self._held:
            self._held = on
            self.wake_output()

    def send_flow_char(self, byte: int) -> None:
        if byte:
            self.write(bytes((byte,)))

    def shut_down(self) -> None:
        self._stopped = False
        self.invite_input()

    def invite_input(self) -> None:
        self.keyboard.on_progress()
