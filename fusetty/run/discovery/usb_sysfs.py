"""The devices that Linux would register for a USB adapter, as values."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from fusetty.model.adapters.adapter import Adapter
from fusetty.model.adapters.layout import Interface, UsbLayout, interrupt
from fusetty.model.adapters.usb import Usb
from fusetty.run.discovery import sysfs, udev
from fusetty.run.discovery.descriptors import Descriptors
from fusetty.run.discovery.device import CONTROLLER, Device, numbered

DEVICE_DRIVER = "usb"
_USB_MAJOR = 189
_HUB = Descriptors(
    Usb(0x1D6B, 0x0002, "Linux", "fusetty Host Controller", "fusetty"),
    UsbLayout(
        "hub",
        (Interface((9, 0, 0), (interrupt(1, 4, 12),)),),
        revision=0x100,
        device_class=(9, 0, 1),  # from which udev tells that the bus is USB 2
        megabits=480,
        attributes=0xE0,
        milliamperes=0,
    ),
    [None],
)
_ASSOCIATION = (
    *("iad_bFirstInterface", "iad_bInterfaceCount"),
    *("iad_bFunctionClass", "iad_bFunctionSubClass", "iad_bFunctionProtocol"),
)


class Socket(NamedTuple):
    """Where a USB device is plugged in. Port 0 is the root hub itself."""

    bus: int
    port: int
    address: int


def root_hub(bus: int) -> Device:
    """It is always there, and cannot be changed."""
    socket = Socket(bus, 0, 1)
    hub = _device(_HUB, socket, is_configured=True)
    hub.children = [_interface(hub, _HUB, socket, 0)]
    hub.driver, hub.children[0].driver = DEVICE_DRIVER, _HUB.layout.driver
    return hub


@dataclass(frozen=True)
class UsbAdapter:
    """One state of a USB device. An interface has its driver only if its port is among `ports`."""

    adapter: Adapter
    descriptors: Descriptors
    socket: Socket
    files: Path  # the server's directory for the device
    ports: Mapping[int, sysfs.Port]  # by their places
    has_driver: bool
    authorized: bool

    def device(self) -> Device:
        """With all that hangs from it."""
        is_configured = self.has_driver and self.authorized
        device = _device(self.descriptors, self.socket, is_configured)
        device.driver = DEVICE_DRIVER if self.has_driver else None
        device.live, device.stay = {"authorized": self.files / "authorized"}, self.files
        places = range(len(self.descriptors.port_names) if is_configured else 0)
        device.children = [self._interfaces(device, place) for place in places]
        return device

    def _interfaces(self, device: Device, place: int) -> Device:
        layout, port, made = self.descriptors.layout, self.ports.get(place), []
        numbers = range(place * len(layout.port), (place + 1) * len(layout.port))
        for number in numbers:
            made.append(each := _interface(device, self.descriptors, self.socket, number))
            each.live = {"authorized": self.files / f"authorized.{number}"}
            each.driver = layout.driver if port else None
        first = made[0]
        first.claimed = made[1:]
        if port:
            first.children = [self._port(first, numbers[0], port)]
        return first

    def _port(self, interface: Device, number: int, port: sysfs.Port) -> Device:
        usb_serial = self.descriptors.layout.usb_serial
        properties = udev.identity(self.descriptors, number)
        properties |= interface.by_modalias | interface.properties
        links = udev.serial_links(properties, usb_serial)
        if not usb_serial:
            return sysfs.tty(interface.path, port, properties, links)
        path = f"{interface.path}/{port.name}"
        parent = Device(path, "bus/usb-serial", {}, {"port_number": "0"}, stay=port.files)
        parent.live = port.live("latency_timer") if self.adapter.chip.latency_timer else {}
        parent.driver = self.adapter.driver
        parent.children = [sysfs.tty(path, port, properties, links)]
        return parent


def _kinds(of: Descriptors) -> dict[str, str]:
    return {
        "PRODUCT": f"{of.usb.vid:x}/{of.usb.pid:x}/{of.layout.revision:x}",
        "TYPE": "/".join(map(str, of.device_class)),
    }


def _device(of: Descriptors, socket: Socket, is_configured: bool) -> Device:
    bus, port, address = socket
    path = f"{CONTROLLER}/usb{bus}" + f"/{bus}-{port}" * bool(port)
    rdev = os.makedev(_USB_MAJOR, (bus - 1) * 128 + address - 1)
    uevent = numbered(rdev, f"bus/usb/{bus:03}/{address:03}") | {"DEVTYPE": "usb_device"}
    uevent |= _kinds(of) | {"BUSNUM": f"{bus:03}", "DEVNUM": f"{address:03}"}
    identity = udev.identity(of) | udev.from_database(f"usb:v{of.usb.vid:04X}p{of.usb.pid:04X}:")
    place = udev.place(str(port) if port else "")
    configuration = {
        "bConfigurationValue": "1",
        "bMaxPower": f"{of.layout.milliamperes}mA",
        "bNumInterfaces": f"{len(of.interfaces):2}",
        "bmAttributes": f"{of.layout.attributes:2x}",
    }
    attributes = _device_attributes(of, socket)
    attributes |= {name: text if is_configured else b"" for name, text in configuration.items()}
    return Device(path, "bus/usb", uevent, attributes, properties=place, from_files=identity)


def _device_attributes(of: Descriptors, socket: Socket) -> dict[str, str | bytes]:
    usb, layout, (kind, subclass, protocol) = of.usb, of.layout, of.device_class
    strings = {"manufacturer": usb.manufacturer, "product": usb.product, "serial": usb.serial}
    return {
        "bDeviceClass": f"{kind:02x}",
        "bDeviceProtocol": f"{protocol:02x}",
        "bDeviceSubClass": f"{subclass:02x}",
        "bMaxPacketSize0": str(layout.control_packet),
        "bNumConfigurations": "1",
        "bcdDevice": f"{layout.revision:04x}",
        "busnum": str(socket.bus),
        "configuration": b"",
        "descriptors": of.raw(),
        "devnum": str(socket.address),
        "devpath": str(socket.port),
        "idProduct": f"{usb.pid:04x}",
        "idVendor": f"{usb.vid:04x}",
        "maxchild": "0" if socket.port else "31",
        "rx_lanes": "1",
        "speed": str(layout.megabits),
        "tx_lanes": "1",
        "version": f"{layout.usb_version >> 8:2x}.{layout.usb_version & 0xFF:02x}",
        **{name: text for name, text in strings.items() if text},
    }


def _interface(device: Device, of: Descriptors, socket: Socket, number: int) -> Device:
    kind, subclass, protocol = (interface := of.interfaces[number]).kind
    modalias = (
        f"usb:v{of.usb.vid:04X}p{of.usb.pid:04X}d{of.layout.revision:04X}"
        + "dc{:02X}dsc{:02X}dp{:02X}".format(*of.device_class)
        + f"ic{kind:02X}isc{subclass:02X}ip{protocol:02X}in{number:02X}"
    )
    uevent = {"DEVTYPE": "usb_interface"} | _kinds(of)
    uevent |= {"INTERFACE": f"{kind}/{subclass}/{protocol}", "MODALIAS": modalias}
    association = zip(_ASSOCIATION, of.association(number), strict=False)
    attributes: dict[str, str | bytes] = {
        "bAlternateSetting": " 0",
        "bInterfaceClass": f"{kind:02x}",
        "bInterfaceNumber": f"{number:02x}",
        "bInterfaceProtocol": f"{protocol:02x}",
        "bInterfaceSubClass": f"{subclass:02x}",
        "bNumEndpoints": f"{len(interface.endpoints):02x}",
        "modalias": modalias,
        **{name: f"{value:02x}" for name, value in association},
    }
    if name := of.name_of(number):
        attributes["interface"] = name
    place = f"{socket.port}:1.{number}"
    made = Device(f"{device.path}/{socket.bus}-{place}", "bus/usb", uevent, attributes)
    made.properties, made.by_modalias = udev.place(place), udev.from_database(modalias)
    return made
