"""A console, with its control files."""

from fusetty.engine.trace_source import TraceSource
from fusetty.model import device_numbers
from fusetty.model.config.schema import CONSOLES, DeviceConfig
from fusetty.model.dialects.dialect import Dialect
from fusetty.model.framing import LineError
from fusetty.server.devices.control import Controlled
from fusetty.server.devices.far_end.console import ConsoleFarSide
from fusetty.server.devices.nodes import StreamNode
from fusetty.server.devices.screen import USUAL_SIZE, Screen
from fusetty.server.devices.setup import make_terminal
from fusetty.tty.drivers.console import ConsoleDriver
from fusetty.tty.lifecycle import Lifecycle
from fusetty.tty.system import System


class Console(Controlled):
    def __init__(self, name: str, config: DeviceConfig, system: System, dialect: Dialect) -> None:
        self.driver = driver = ConsoleDriver(TraceSource(system.clock))
        defaults = dialect.pty_defaults
        terminal = make_terminal(
            system, driver, dialect, defaults, config, driver.trace, USUAL_SIZE
        )
        number = CONSOLES.index(name)
        terminal.rdev = device_numbers.virtual_console(number) if number else device_numbers.CONSOLE
        far_side = ConsoleFarSide(Lifecycle(terminal), driver)
        super().__init__(name, far_side, f"keyboard and screen in ctl/{name}/")
        self.screen = Screen(terminal, driver)
        self.directory.children["screen"] = StreamNode(self.screen, 0o400)
        self.events.add("hangup", self.lifecycle.hang_up)
        self.events.add("break", lambda: terminal.input.receive_error(LineError.BREAK, 0))
        self.node = StreamNode(
            self.lifecycle, 0o660 if config.mode is None else config.mode, terminal.rdev
        )
