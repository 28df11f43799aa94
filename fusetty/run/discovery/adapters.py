"""The adapters that are plugged into this process tree's machine, from whichever mounts."""

import itertools
import os
from collections.abc import Container, Mapping
from pathlib import Path
from typing import NamedTuple

from fusetty.host import groups
from fusetty.model.adapters import ADAPTERS
from fusetty.model.adapters.adapter import Adapter
from fusetty.model.adapters.layout import BuiltIn, UsbLayout
from fusetty.model.adapters.usb import Usb
from fusetty.run.calls import credentials
from fusetty.run.discovery import driver_files, sysfs, usb_sysfs
from fusetty.run.discovery.descriptors import Descriptors
from fusetty.run.discovery.device import Device
from fusetty.run.discovery.driver_files import DriverFiles
from fusetty.run.discovery.registry import Registry
from fusetty.run.discovery.stream import Change, served
from fusetty.run.discovery.tty_drivers import TtyDrivers

Key = tuple[Path, int]  # a device's mount, and its number there

_FIRST_BUS = 9  # above those of most hosts, so that a port's location is the same on each
_LAST_ADDRESS = 127


class _Shown(NamedTuple):
    state: Change
    device: Device


class Adapters:
    """`aliases` are further links, each with the node in a mount that it is for."""

    def __init__(self, registry: Registry, aliases: Mapping[str, Path]) -> None:
        self._registry, self._aliases = registry, aliases
        self._driver_files, self._tty_drivers = DriverFiles(registry.bus), TtyDrivers()
        self._bus: int | None = None
        self._slots: dict[Key, int] = {}  # a device comes back in the socket that it left
        self._addresses: dict[Path, int] = {}  # by the server's files for each stay
        self._last_address = 1
        self._shown: dict[Key, _Shown] = {}
        self._names: dict[str, Key] = {}  # of the nodes in /dev

    def show(self, key: Key, state: Change) -> None:
        """A state with a name that is taken is passed over. Its server will give it another."""
        names = [port["device"] for port in state["ports"]]
        if any(name in self._aliases or self._names.get(name, key) != key for name in names):
            return
        adapter = ADAPTERS[state["adapter"]]
        self._replace(key, _Shown(state, self._device(key, state, adapter)))
        self._lend_driver_files(key[0], state)

    def unplug(self, key: Key) -> None:
        """It may come back."""
        self._replace(key, None)

    def remove(self, key: Key) -> None:
        """It has gone for good."""
        self.unplug(key)
        self._slots.pop(key, None)

    def remove_mount(self, directory: Path) -> None:
        """Another mount lends the driver files that its own devices still need."""
        for key in [key for key in {**self._slots, **self._shown} if key[0] == directory]:
            self.remove(key)
        self._driver_files.drop(directory)
        for (mount, _), shown in self._shown.items():
            self._lend_driver_files(mount, shown.state)

    def names_not_for(self, directory: Path) -> set[str]:
        """Those that other mounts' adapters have taken directly in /dev."""
        states = (shown.state for key, shown in self._shown.items() if key[0] != directory)
        ports = [port for state in states for port in state["ports"]]
        names = (name for port in ports for name in (port["device"], *port["links"]))
        return {name.partition("/")[0] for name in names if name.startswith("tty")}

    def target_of(self, write: Change) -> tuple[Path, str] | None:
        """For a write to a driver's file: the server's file that does it, and what to write."""
        for state, device in self._shown.values():
            if target := driver_files.find(write["name"], device):
                layout = ADAPTERS[state["adapter"]].layout
                assert isinstance(layout, UsbLayout) and device.stay
                driver = usb_sysfs.DEVICE_DRIVER if target == "device" else layout.driver
                if write["driver"] in (driver, ""):
                    return device.stay / write["verb"], target
        return None

    def _replace(self, key: Key, new: _Shown | None) -> None:
        if old := self._shown.pop(key, None):
            for port in old.state["ports"]:
                del self._names[port["device"]]
            if old.device.stay and not (new and new.device.is_same(old.device)):
                self._addresses.pop(old.device.stay, None)
        if new:
            self._shown[key] = new
            self._names |= {port["device"]: key for port in new.state["ports"]}
        self._registry.replace(old and old.device, new and new.device)

    def _device(self, key: Key, state: Change, adapter: Adapter) -> Device:
        ports = {port["place"]: self._port(key[0], port, adapter) for port in state["ports"]}
        if isinstance(adapter.layout, BuiltIn):
            return sysfs.built_in_uart(ports[0], adapter, adapter.layout)
        assert adapter.layout
        usb = state["usb"]
        descriptors = Descriptors(Usb(**usb["identity"]), adapter.layout, usb["interface_names"])
        files = served(key[0], usb["inode"])
        if key not in self._slots:
            self._slots[key] = _first_free(1, set(self._slots.values()))
        socket = usb_sysfs.Socket(self._usb_bus(), self._slots[key], self._address(files))
        return usb_sysfs.UsbAdapter(
            adapter, descriptors, socket, files, ports, usb["has_driver"], usb["authorized"]
        ).device()

    def _port(self, mount: Path, port: Change, adapter: Adapter) -> sysfs.Port:
        name, rdev, group = port["device"], port["rdev"], port["group"]
        if group is not None and (os.geteuid() or not groups.is_mapped(group)):
            credentials.show_as_roots(rdev, group)
        self._tty_drivers.include(adapter, os.minor(rdev))
        aliases = [name for name, node in self._aliases.items() if node == mount / port["port"]]
        links = [link for link in (*port["links"], *aliases) if link not in self._names]
        return sysfs.Port(name, rdev, served(mount, port["inode"]), links, port["properties"])

    def _lend_driver_files(self, mount: Path, state: Change) -> None:
        if isinstance(layout := ADAPTERS[state["adapter"]].layout, UsbLayout):
            self._driver_files.show(layout.driver, served(mount, state["driver_files"]))

    def _usb_bus(self) -> int:
        if self._bus is None:
            numbers = itertools.count(_FIRST_BUS)
            self._bus = next(
                n for n in numbers if not os.path.lexists(f"/sys/bus/usb/devices/usb{n}")
            )
            self._registry.replace(None, usb_sysfs.root_hub(self._bus))
        return self._bus

    def _address(self, stay: Path) -> int:
        """As on Linux, a device that comes back has the next one."""
        if stay not in self._addresses:
            taken = set(self._addresses.values())
            address = _first_free(self._last_address + 1, taken)
            if address > _LAST_ADDRESS:
                address = _first_free(2, taken)
            self._last_address = self._addresses[stay] = address
        return self._addresses[stay]


def _first_free(start: int, taken: Container[int]) -> int:
    return next(itertools.filterfalse(taken.__contains__, itertools.count(start)))
