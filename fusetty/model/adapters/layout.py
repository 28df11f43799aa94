"""How a chip is attached to the machine, which decides what Linux shows of it in sysfs."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

_BULK, _INTERRUPT, _IN = 2, 3, 0x80
VENDOR_SPECIFIC = (0xFF, 0, 0)
MISCELLANEOUS = (0xEF, 2, 1)  # the class of a device whose interfaces are in groups


class Endpoint(NamedTuple):
    """The fields of a USB endpoint descriptor."""

    address: int
    type: int
    packet: int
    interval: int = 0


def bulk(into: int, out: int, packet: int = 64) -> tuple[Endpoint, Endpoint]:
    """The pair that carries data, by their numbers."""
    return Endpoint(_IN | into, _BULK, packet), Endpoint(out, _BULK, packet)


def interrupt(number: int, packet: int, interval: int) -> Endpoint:
    """One that carries status to the host."""
    return Endpoint(_IN | number, _INTERRUPT, packet, interval)


@dataclass(frozen=True)
class Interface:
    """One interface of a USB device."""

    kind: tuple[int, int, int]  # class, subclass and protocol
    endpoints: tuple[Endpoint, ...]
    named: bool = False  # after the product, unless the user names it


@dataclass(frozen=True)
class UsbLayout:
    """What a chip's USB descriptors say, besides its identity."""

    driver: str  # of its interfaces, in /sys/bus/usb/drivers
    port: tuple[Interface, ...]  # the first port's interfaces, of which the first has the tty
    revision: int
    ports: int = 1
    in_firmware: bool = False  # it has only the ports that are asked for, and `ports` is the most
    device_class: tuple[int, int, int] = (0, 0, 0)
    usb_version: int = 0x200
    megabits: int = 12
    control_packet: int = 64
    attributes: int = 0x80
    milliamperes: int = 100
    usb_serial: bool = True  # the tty hangs from a port on the usb-serial bus

    def interfaces(self, ports: int) -> list[Interface]:
        """Those of a device with so many ports. Each port's endpoints follow the last one's."""
        stride = max(point.address & ~_IN for each in self.port for point in each.endpoints)

        def moved(interface: Interface, by: int) -> Interface:
            points = (each._replace(address=each.address + by) for each in interface.endpoints)
            return replace(interface, endpoints=tuple(points))

        return [moved(each, stride * port) for port in range(ports) for each in self.port]

    def groups_interfaces(self, ports: int) -> bool:
        """Whether the device has to say which interfaces belong together."""
        return ports > 1 and len(self.port) > 1

    def class_with(self, ports: int) -> tuple[int, int, int]:
        """The class, subclass and protocol of a device with so many ports."""
        return MISCELLANEOUS if self.groups_interfaces(ports) else self.device_class


@dataclass(frozen=True)
class BuiltIn:
    """A UART that the machine's firmware announces."""

    bus: str
    driver: str  # in that bus's directory of drivers
    name: str  # of its device: a format that takes `number` and `address`
    address: int = 0  # in memory, of port number 0; with none, it is in I/O space
    register_shift: int = 0
    uevent: Mapping[str, str] = field(default_factory=dict)
    attributes: Mapping[str, str] = field(default_factory=dict)
    tty_attributes: Mapping[str, str] = field(default_factory=dict)  # besides every UART's
