"""Which serial ports are plugged in, and the device name and number that each was given."""

import itertools
import os
from collections.abc import Callable, Container, Iterable
from typing import NamedTuple

from fusetty.host import groups
from fusetty.model import device_numbers
from fusetty.model.adapters.adapter import Adapter
from fusetty.model.config.schema import DeviceConfig
from fusetty.server.devices.nodes import Directory, Node, StreamNode
from fusetty.tty.descriptor import Descriptor
from fusetty.tty.lifecycle import Lifecycle


class Plugged(NamedTuple):
    """One stay of a port, from plug to unplug."""

    name: str
    adapter: Adapter
    config: DeviceConfig
    number: int
    node: StreamNode
    files: Directory  # the node and its live attributes, for launchers to bind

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
    """The ports that have a node in the mount's root."""

    def __init__(self, root: Directory) -> None:
        self._root = root
        self.plugged: dict[str, Plugged] = {}
        self.linked: set[str] = set()  # names in /dev that links have, or will
        self.reserved: Callable[[], Iterable[str]] = tuple  # names that launchers show already
        self._taken: dict[str | None, set[int]] = {}  # by prefix
        self._lingering: list[_Lingering] = []

    def add(
        self,
        name: str,
        adapter: Adapter,
        config: DeviceConfig,
        lifecycle: Lifecycle,
        attributes: dict[str, Node],
    ) -> None:
        """Give the port a node, with the lowest free number."""
        number = self._take_number(adapter)
        rdev = device_numbers.ideal_port(number)
        if adapter.prefix:
            rdev = os.makedev(adapter.major, adapter.first_minor + number)
        lifecycle.terminal.rdev = rdev
        node = StreamNode(lifecycle, 0o660 if config.mode is None else config.mode, rdev)
        node.is_bound = bool(adapter.prefix)
        if (group := config.rule.group_for(adapter)) is not None and groups.is_mapped(group):
            node.gid = group
        self._root.children[name], files = node, Directory(0o700)
        files.children = attributes | {"node": node}
        self.plugged[name] = Plugged(name, adapter, config, number, node, files)

    def remove(self, name: str, lifecycle: Lifecycle) -> None:
        """Call it once the port has hung up."""
        plugged = self.plugged.pop(name)
        del self._root.children[name]
        held = lifecycle.dead_descriptors.difference(*(old.descriptors for old in self._lingering))
        self._lingering.append(_Lingering(plugged, lifecycle, held))
        self._free_closed()

    def renumber(self, name: str) -> None:
        """Give the port a new node, with a name that is free."""
        _, adapter, config, _, node, files = self.plugged[name]
        assert isinstance(node.device, Lifecycle)
        self.remove(name, node.device)
        self.add(name, adapter, config, node.device, files.children)

    def free_names(self, remaining: Container[str]) -> None:
        """Free the numbers of all ports but these, even where a program still has one open."""
        for old in self._lingering:
            if old.plugged.name not in remaining:
                old.descriptors.clear()
        self._free_closed()

    def _take_number(self, adapter: Adapter) -> int:
        self._free_closed()
        taken = self._taken.setdefault(adapter.prefix, set())
        free = itertools.filterfalse(taken.__contains__, itertools.count(adapter.first_number))
        reserved = {*self.reserved(), *self.linked} if adapter.prefix else ()
        taken.add(number := next(n for n in free if f"{adapter.prefix}{n}" not in reserved))
        return number

    def _free_closed(self) -> None:
        for old in self._lingering:
            old.descriptors.intersection_update(old.lifecycle.dead_descriptors)
            if not old.descriptors:
                self._taken[old.plugged.adapter.prefix].remove(old.plugged.number)
        self._lingering = [old for old in self._lingering if old.descriptors]
