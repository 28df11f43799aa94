"""What a USB device says of itself."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from fusetty.model.adapters.layout import Interface, UsbLayout
from fusetty.model.adapters.usb import Usb

_DEVICE, _CONFIGURATION, _INTERFACE, _ENDPOINT, _ASSOCIATION = 1, 2, 4, 5, 11
_PRODUCT_STRING, _FIRST_FREE_STRING = 2, 4


@dataclass(frozen=True)
class Descriptors:
    """`port_names` has an item for each port: its interface's name, or None for the chip's own."""

    usb: Usb
    layout: UsbLayout
    port_names: Sequence[str | None]

    @cached_property
    def interfaces(self) -> list[Interface]:
        """By their numbers."""
        return self.layout.interfaces(len(self.port_names))

    @property
    def device_class(self) -> tuple[int, int, int]:
        """With its subclass and protocol."""
        return self.layout.class_with(len(self.port_names))

    def name_of(self, number: int) -> str:
        """An interface's string, which is empty if it has none."""
        port, later = divmod(number, len(self.layout.port))
        given = None if later else self.port_names[port]
        return self.usb.product * self.interfaces[number].named if given is None else given

    def association(self, number: int) -> tuple[int, ...]:
        """Of the group that an interface is in: its first interface, their count, and its class."""
        if not self.layout.groups_interfaces(len(self.port_names)):
            return ()
        count = len(self.layout.port)
        return (number - number % count, count, *self.layout.port[0].kind)

    def raw(self) -> bytes:
        """As the device sends them, and as libusb reads them from sysfs."""
        usb, layout, count = self.usb, self.layout, len(self.interfaces)
        texts = (usb.manufacturer, usb.product, usb.serial)
        strings = [index * bool(text) for index, text in enumerate(texts, 1)]
        kind = (layout.usb_version, *self.device_class, layout.control_packet)
        ids = (usb.vid, usb.pid, layout.revision)
        device = struct.pack("<2BH4B3H4B", 18, _DEVICE, *kind, *ids, *strings, 1)
        body = b"".join(map(self._raw_interface, range(count)))
        power = (layout.attributes, layout.milliamperes // 2)
        head = struct.pack("<2BH5B", 9, _CONFIGURATION, 9 + len(body), count, 1, 0, *power)
        return device + head + body

    def _raw_interface(self, number: int) -> bytes:
        each, name, group = self.interfaces[number], self.name_of(number), self.association(number)
        string = _PRODUCT_STRING if name == self.usb.product else _FIRST_FREE_STRING + number
        raw = bytes([8, _ASSOCIATION, *group, 0]) if group[:1] == (number,) else b""
        raw += bytes([9, _INTERFACE, number, 0, len(each.endpoints), *each.kind])
        raw += bytes([string * bool(name)])
        return raw + b"".join(struct.pack("<4BHB", 7, _ENDPOINT, *end) for end in each.endpoints)
