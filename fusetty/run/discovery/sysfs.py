"""The tty that Linux would register for a port, and the parents of a built-in UART's."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from fusetty.model.adapters.adapter import Adapter
from fusetty.model.adapters.layout import BuiltIn
from fusetty.run.discovery import udev
from fusetty.run.discovery.device import CONTROLLER, Device, numbered

_FOLLOW_SETSERIAL = ("close_delay", "closing_wait", "custom_divisor", "flags")
_ADDRESS_STEP = 0x200  # from one UART in memory to the next
_IO_TYPES = {0: 2, 2: 3}  # UPIO_MEM and UPIO_MEM32, by the shift of the registers


class Port(NamedTuple):
    """A port that is to be shown, with the user's own links and properties."""

    name: str  # in /dev
    rdev: int
    files: Path  # the server's directory with its node and live attributes
    links: Sequence[str]
    properties: Mapping[str, str]

    def live(self, *names: str) -> dict[str, Path]:
        """Where the server has these attributes."""
        return {name: self.files / name for name in names}


def tty(parent: str, port: Port, properties: Mapping[str, str], links: Sequence[str]) -> Device:
    """Given what udev's stock rules find out about it. The user's own rule comes after those."""
    device = Device(f"{parent}/tty/{port.name}", "class/tty", numbered(port.rdev, port.name))
    merged = {**properties, **udev.MODEM_CANDIDATE, **port.properties}
    device.properties = {key: value for key, value in merged.items() if value}
    device.links = list(dict.fromkeys([*links, *port.links]))
    device.stay, device.tags = port.files, ("systemd",)
    return device


def built_in_uart(port: Port, adapter: Adapter, layout: BuiltIn) -> Device:
    """Since Linux 6.5, a controller and a port on the serial-base bus stand above its tty."""
    line = os.minor(port.rdev) - adapter.first_minor
    address = layout.address and layout.address + line * _ADDRESS_STEP
    name = layout.name.format(number=line, address=address)
    uart = Device(f"{CONTROLLER}/{name}", f"bus/{layout.bus}", dict(layout.uevent))
    uart.attributes, uart.driver, uart.stay = dict(layout.attributes), layout.driver, port.files
    parent = uart
    for kind, suffix in (("ctrl", "0"), ("port", "0.0")):
        path = f"{parent.path}/{name}:{suffix}"
        parent.children = [Device(path, "bus/serial-base", {"DEVTYPE": kind}, driver=kind)]
        (parent,) = parent.children
    parent.children = [leaf := tty(parent.path, port, {}, ())]
    info, leaf.live = adapter.setserial.initial, port.live(*_FOLLOW_SETSERIAL)
    leaf.attributes = {
        "console": "N",
        "io_type": str(_IO_TYPES[layout.register_shift] if address else 0),
        "iomem_base": f"0x{address:X}",
        "iomem_reg_shift": str(layout.register_shift),
        "irq": str(info.irq),
        "line": str(line),
        "port": f"0x{info.port:X}",
        "type": str(info.type),
        "uartclk": str(16 * info.baud_base),
        "xmit_fifo_size": str(info.xmit_fifo_size),
        **layout.tty_attributes,
    }
    return uart
