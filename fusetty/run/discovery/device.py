"""A device as Linux's driver core sees it, and the events that a change of one raises."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

CONTROLLER = "devices/platform/fusetty"


@dataclass
class Device:
    """One directory below /sys/devices, with those that its driver has made."""

    path: str  # below /sys
    subsystem: str  # its directory there, such as bus/usb
    uevent: dict[str, str]
    attributes: dict[str, str | bytes] = field(default_factory=dict)  # text gets a line end
    live: dict[str, Path] = field(default_factory=dict)  # attributes that a server has
    driver: str | None = None  # if one is bound
    children: list["Device"] = field(default_factory=list)
    claimed: list["Device"] = field(default_factory=list)  # siblings that its driver takes too
    stay: Path | None = None  # the server's directory for it, which is new after each plug
    properties: dict[str, str] = field(default_factory=dict)  # those that udev adds
    by_modalias: dict[str, str] = field(default_factory=dict)  # more, which an unbind takes away
    from_files: dict[str, str] = field(default_factory=dict)  # more, which it reads at each event
    links: list[str] = field(default_factory=list)  # below /dev
    tags: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        """The kernel's, such as ttyUSB0 or 9-1:1.0."""
        return self.path.rpartition("/")[2]

    @property
    def number(self) -> str | None:
        """Its major and minor, as sysfs spells them."""
        return f"{self.uevent['MAJOR']}:{self.uevent['MINOR']}" if "MAJOR" in self.uevent else None

    @property
    def kind(self) -> str:
        """The name of its subsystem."""
        return self.subsystem.partition("/")[2]

    def is_same(self, other: "Device") -> bool:
        """Whether they are two states of one device."""
        return (self.path, self.stay) == (other.path, other.stay)

    def tree(self) -> Iterator["Device"]:
        """This one and all that hang from it, parents first."""
        yield self
        for each in (*self.children, *self.claimed):
            yield from each.tree()


def numbered(rdev: int, name: str) -> dict[str, str]:
    """The uevent fields of a device with a node."""
    return {"MAJOR": str(os.major(rdev)), "MINOR": str(os.minor(rdev)), "DEVNAME": name}


class Event(NamedTuple):
    """A uevent. It names the device's driver only if that is bound at the time."""

    action: str
    device: Device
    is_bound: bool = False


def events(old: list[Device], new: list[Device]) -> Iterator[Event]:
    """Those that lead from one list of siblings to another, in the kernel's order."""
    for before in old:
        if not any(map(before.is_same, new)):
            yield from _removed(before)
    for after in new:
        before = next(filter(after.is_same, old), after)
        if before is after:
            yield from _added(after)
        elif before.driver and not after.driver:
            yield from _unbound(before)
        elif after.driver and not before.driver:
            yield from _bound(after, after.claimed)
        else:
            yield from events(before.children, after.children)


def _added(device: Device, is_claimed: bool = False) -> Iterator[Event]:
    yield Event("add", device, is_claimed)
    if device.driver:
        yield from _bound(device, [])
    for each in device.claimed:
        yield from _added(each, is_claimed=bool(each.driver))


def _bound(device: Device, claimed: list[Device]) -> Iterator[Event]:
    yield from (Event("bind", each, True) for each in claimed)
    yield from events([], device.children)
    yield Event("bind", device, True)


def _unbound(device: Device) -> Iterator[Event]:
    yield from events(device.children, [])
    yield from (Event("unbind", each) for each in (*device.claimed, device))


def _removed(device: Device) -> Iterator[Event]:
    if device.driver:
        yield from _unbound(device)
    yield from (Event("remove", each) for each in (device, *device.claimed))
