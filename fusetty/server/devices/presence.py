"""Which serial ports are plugged in, and the device name and number that each was given."""

import itertools
import os
from collections.abc import Callable, Container
from typing import NamedTuple

from fusetty.model import device_numbers
from fusetty.model.adapters.adapter import Adapter
from fusetty.model.adapters.usb import Usb
from fusetty.server.devices.nodes import Directory, StreamNode
from fusetty.tty.descriptor import Descriptor
from fusetty.tty.lifecycle import Lifecycle


class Plugged(NamedTuple):
    """One stay of a port, from plug to unplug."""

    name: str
    adapter: Adapter
    usb: Usb | None
    number: int
    node: StreamNode

    @property
    def device(self) -> str | None:
        """Its name in /dev, such as ttyUSB0. An ideal port has none."""
        return self.adapter.prefix and f"{self.adapter.prefix}{self.number}"


class _Lingering(NamedTuple):
    """An unplugged port, whose number stays taken while programs have it open, as on Linux."""

    plugged: Plugged
    lifecycle: Lifecycle
    descriptors: set[Descriptor]


class Presence:
    def __init__(self, root: Directory) -> None:
        self._root = root
        self.plugged: dict[str, Plugged] = {}
        self.listeners: list[Callable[[Plugged, bool], object]] = []  # told True for a plug
        self.reserved: Callable[[], Container[str]] = tuple  # names that launchers show already
        self._taken: dict[str | None, set[int]] = {}  # by prefix
        self._lingering: list[_Lingering] = []

    def add(
        self, name: str, adapter: Adapter, usb: Usb | None, lifecycle: Lifecycle, mode: int
    ) -> None:
        self._free_closed()
        taken = self._taken.setdefault(adapter.prefix, set())
        free = itertools.filterfalse(taken.__contains__, itertools.count(adapter.first_number))
        reserved = self.reserved() if adapter.prefix else ()
        number = next(n for n in free if f"{adapter.prefix}{n}" not in reserved)
        taken.add(number)
        rdev = device_numbers.ideal_port(number)
        if adapter.prefix:
            rdev = os.makedev(adapter.major, adapter.first_minor + number)
        lifecycle.terminal.rdev = rdev
        self._root.children[name] = node = StreamNode(lifecycle, mode, rdev)
        self.plugged[name] = Plugged(name, adapter, usb, number, node)
        self._announce(self.plugged[name], True)

    def remove(self, name: str, lifecycle: Lifecycle) -> None:
        """Call it once the port has hung up."""
        plugged = self.plugged.pop(name)
        del self._root.children[name]
        held = lifecycle.dead_descriptors.difference(*(old.descriptors for old in self._lingering))
        self._lingering.append(_Lingering(plugged, lifecycle, held))
        self._free_closed()
        self._announce(plugged, False)

    def renumber(self, name: str) -> None:
        _, adapter, usb, _, node = self.plugged[name]
        assert isinstance(node.device, Lifecycle)
        self.remove(name, node.device)
        self.add(name, adapter, usb, node.device, node.mode)

    def free_names(self, remaining: Container[str]) -> None:
        """Free the numbers of all ports but these, even where a program still has one open."""
        for old in self._lingering:
            if old.plugged.name not in remaining:
                old.descriptors.clear()
        self._free_closed()

    def _free_closed(self) -> None:
        for old in self._lingering:
            old.descriptors.intersection_update(old.lifecycle.dead_descriptors)
            if not old.descriptors:
                self._taken[old.plugged.adapter.prefix].remove(old.plugged.number)
        self._lingering = [old for old in self._lingering if old.descriptors]

    def _announce(self, plugged: Plugged, present: bool) -> None:
        for listener in self.listeners:
            listener(plugged, present)
