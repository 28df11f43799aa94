"""Giving a terminal the settings that the config asks for."""

from fusetty.engine.trace_source import TraceSource
from fusetty.model.config.schema import DeviceConfig
from fusetty.model.dialects.dialect import Dialect
from fusetty.model.settings import WINSIZE, Settings
from fusetty.model.stty.parse import parse
from fusetty.tty.drivers.driver import Driver
from fusetty.tty.system import System
from fusetty.tty.terminal import Terminal


def initial_state(
    defaults: Settings, config: DeviceConfig, rows: int = 0, cols: int = 0
) -> tuple[Settings, bytes]:
    """The settings and the window size."""
    changes = parse(config.settings, defaults)
    window = changes.window
    return changes.settings, WINSIZE.pack(window.get("rows", rows), window.get("cols", cols), 0, 0)


def make_terminal(
    system: System,
    driver: Driver,
    dialect: Dialect,
    defaults: Settings,
    config: DeviceConfig,
    trace: TraceSource,
    size: tuple[int, int] = (0, 0),
) -> Terminal:
    settings, window = initial_state(defaults, config, *size)
    terminal = Terminal(system, driver, dialect, settings, trace)
    terminal.window = terminal.default_window = window
    return terminal
