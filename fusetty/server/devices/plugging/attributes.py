"""The sysfs attributes that follow a port's state. A launcher binds them into its /sys."""

from functools import partial

from fusetty.model.adapters.adapter import Adapter
from fusetty.server.devices.nodes import ControlFile, Directory, Node
from fusetty.tty.drivers.serial import SerialDriver
from fusetty.tty.lifecycle import Lifecycle

# What setserial can change, with the form in which a built-in UART's driver shows it.
_SETSERIAL = {"close_delay": "{}", "closing_wait": "{}", "custom_divisor": "{}", "flags": "0x{:X}"}


def live_attributes(adapter: Adapter, lifecycle: Lifecycle, controls: Directory) -> dict[str, Node]:
    """Those of a port with this adapter, by their names."""
    driver, files = lifecycle.terminal.driver, dict[str, Node]()
    if timer := controls.children.get(".latency_timer"):
        files["latency_timer"] = timer
    if adapter.prefix and not adapter.usb and isinstance(driver, SerialDriver):
        files |= {name: ControlFile(partial(_field, driver, name)) for name in _SETSERIAL}
    for file in files.values():
        file.mode |= 0o444
    return files


def _field(driver: SerialDriver, name: str) -> str:
    return _SETSERIAL[name].format(getattr(driver.info, name)) + "\n"
