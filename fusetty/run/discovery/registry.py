"""Doing for a device what the kernel and udevd would: sysfs, udev's database, links and events."""

import itertools
import os
import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from fusetty.host.log import ignoring
from fusetty.model.config.rule import is_plain_link
from fusetty.run.discovery import namespace, uevents
from fusetty.run.discovery.cover import Cover, write_new
from fusetty.run.discovery.dev import Dev
from fusetty.run.discovery.device import CONTROLLER, Device, Event, events

# The rest of /sys is left alone.
COVERED = ("/sys/bus", "/sys/class/tty", "/sys/dev/char", "/sys/devices/platform")
_PLATFORM = "devices/platform/"
_COMMON_FIELDS = ("MAJOR", "MINOR", "DEVNAME", "DEVTYPE")

Undo = list[Callable[[], object]]


class _Entry(NamedTuple):
    since: int  # microseconds
    undo: Undo
    undo_driver: Undo  # of what changes when a driver is bound or unbound


class Registry:
    """The covers of /sys and /run/udev, and our devices in them."""

    def __init__(self, dev: Dev) -> None:
        self._dev, self.network = dev, uevents.PrivateNetwork()
        self.covers = [Cover(root, read_only=True) for root in COVERED]
        self.bus, self._devices = self.covers[0], self.covers[-1]
        namespace.mount("none", self._devices.root, flags=namespace.SHARED)
        self.covers.append(Cover("/run/udev" if os.path.isdir("/run/udev") else "/run"))
        self._numbers = itertools.count(1)
        self._entries: dict[str, _Entry] = {}  # by path
        for directory in ("/run/udev/data", "/run/udev/tags/systemd"):
            cover, name = self._find(directory)
            cover.directory(name, by_links=True)
        # The host's ports can be hidden only in directories of ours.
        self.bus.directory("usb-serial/devices")
        if os.path.isdir("/dev/char"):
            dev.cover.directory("char")
        if not os.path.exists("/run/udev/control"):  # libudev listens only if udevd seems to run
            self._write("/run/udev/control", b"")
        controller = CONTROLLER.removeprefix(_PLATFORM)
        self._devices.claim(controller)
        os.mkdir(controller, dir_fd=self._devices.fd)
        write_new(self._devices.fd, f"{controller}/uevent", b"MODALIAS=platform:fusetty\n")
        os.symlink("../../../bus/platform", f"{controller}/subsystem", dir_fd=self._devices.fd)
        self._link(f"/sys/bus/platform/devices/{controller}", CONTROLLER)

    def replace(self, old: Device | None, new: Device | None) -> None:
        """Change a device's tree. Events come last, so that whoever hears one finds it all done."""
        before, after = ({d.path: d for d in top.tree()} if top else {} for top in (old, new))
        changes = list(events([old] if old else [], [new] if new else []))
        since = {path: self._entries[path].since for path in before}
        removed = {event.device.path for event in changes if event.action == "remove"}
        for path in filter(removed.__contains__, reversed(before)):
            _, undo, undo_driver = self._entries.pop(path)
            _undo(undo_driver)
            _undo(undo)
        for path, device in after.items():
            if path in self._entries:
                self._change(before[path], device)
            else:
                self._add(device)
        self._announce(changes, since | {path: self._entries[path].since for path in after})

    def _add(self, device: Device) -> None:
        """The database comes before the names, so that whoever finds it finds it complete."""
        self._entries[device.path] = entry = _Entry(time.monotonic_ns() // 1000, [], [])
        self._add_directory(device, entry.undo)
        if device.properties or device.tags:
            entry.undo.append(self._write_record(device, was_unbound=False))
        self._add_driver(device)
        self._add_names(device, entry.undo)
        if device.kind == "tty":
            self._add_to_dev(device, entry.undo)

    def _change(self, old: Device, new: Device) -> None:
        here, top, files = new.path.removeprefix(_PLATFORM), self._devices.fd, _files(old)
        for name, data in _files(new).items() - files.items():
            write_new(top, f"{here}/.new", data)
            os.rename(f"{here}/.new", f"{here}/{name}", src_dir_fd=top, dst_dir_fd=top)
        for name in files.keys() - _files(new).keys():
            os.unlink(f"{here}/{name}", dir_fd=top)
        if old.driver != new.driver:
            _undo(self._entries[new.path].undo_driver)
            self._add_driver(new)
            if new.by_modalias:
                self._write_record(new, was_unbound=not new.driver)

    def _add_driver(self, device: Device) -> None:
        if device.driver:
            undo, top = self._entries[device.path].undo_driver, self._devices.fd
            driver = f"{device.subsystem}/drivers/{device.driver}"
            undo.append(self._link(f"/sys/{driver}/{device.name}", device.path))
            link = f"{device.path.removeprefix(_PLATFORM)}/driver"
            os.symlink(_way_up(device) + driver, link, dir_fd=top)
            undo.append(partial(os.unlink, link, dir_fd=top))

    def _add_directory(self, device: Device, undo: Undo) -> None:
        here, top = device.path.removeprefix(_PLATFORM), self._devices.fd
        links, directories = {"subsystem": _way_up(device) + device.subsystem}, [here]
        if device.kind == "tty":
            links["device"] = f"../../../{here.split('/')[-3]}"
            directories.insert(0, os.path.dirname(here))
        for name in directories:
            os.mkdir(name, dir_fd=top)
            undo.append(partial(os.rmdir, name, dir_fd=top))
        undo.append(partial(self._empty, here))
        directory = os.open(here, os.O_PATH, dir_fd=top)
        try:
            for name, data in _files(device).items():
                write_new(directory, name, data)
            for name, target in links.items():
                os.symlink(target, name, dir_fd=directory)
            for name, source in device.live.items():
                write_new(directory, name, b"")
                with ignoring(OSError):  # the port has gone again; we shall be told
                    namespace.bind(str(source), f"/sys/{device.path}/{name}")
                undo.append(partial(self._devices.remove, f"{here}/{name}"))
        finally:
            os.close(directory)

    def _empty(self, name: str) -> None:
        directory = os.open(name, os.O_RDONLY, dir_fd=self._devices.fd)
        try:
            for entry in os.listdir(directory):
                os.unlink(entry, dir_fd=directory)
        finally:
            os.close(directory)

    def _add_names(self, device: Device, undo: Undo) -> None:
        undo += [self._write(f"/run/udev/tags/{tag}/{_key(device)}", b"") for tag in device.tags]
        listed = device.subsystem + "/devices" * device.subsystem.startswith("bus/")
        undo.append(self._link(f"/sys/{listed}/{device.name}", device.path))
        if device.number:
            undo.append(self._link(f"/sys/dev/char/{device.number}", device.path))

    def _add_to_dev(self, tty: Device, undo: Undo) -> None:
        assert tty.stay
        self._dev.add_node(tty.name, tty.stay / "node")
        undo.append(partial(self._dev.cover.remove, tty.name))
        for name in (f"char/{tty.number}", *tty.links):
            target = "../" * name.count("/") + tty.name
            undo.append(partial(self._dev.remove_link, name, target))
            with ignoring(OSError):  # another mount has made a directory of that name
                self._dev.add_link(name, target)

    def _write_record(self, device: Device, was_unbound: bool) -> Callable[[], object]:
        lines = [f"S:{link}" for link in filter(is_plain_link, device.links)]
        lines.append(f"I:{self._entries[device.path].since}")
        lines += [f"E:{key}={value}" for key, value in _properties(device, was_unbound).items()]
        lines += [f"{kind}:{tag}" for kind in "GQ" for tag in device.tags]
        record = "\n".join([*lines, "V:1", ""]).encode()
        return self._write(f"/run/udev/data/{_key(device)}", record)

    def _announce(self, changes: list[Event], since: dict[str, int]) -> None:
        heard = self.network.groups_heard()
        gone = {id(event.device) for event in changes if event.action == "remove"}
        for action, device, is_bound in changes if heard else ():
            fields = {"ACTION": action, "DEVPATH": f"/{device.path}", "SUBSYSTEM": device.kind}
            fields |= _uevent(device, is_bound)
            if action == "unbind":  # or udev would load the driver again
                fields.pop("MODALIAS", None)
            if heard & uevents.FROM_KERNEL:
                self.network.send_as_kernel(fields)
            fields["SEQNUM"] = str(next(self._numbers))
            fields["USEC_INITIALIZED"] = str(since[device.path])
            # By the time udev hears of the unbind of a device that leaves, its files have gone.
            is_gone = id(device) in gone
            fields |= device.properties if is_gone else _properties(device, action == "unbind")
            if "DEVNAME" in fields:
                fields["DEVNAME"] = f"/dev/{fields['DEVNAME']}"
            if links := [f"/dev/{link}" for link in filter(is_plain_link, device.links)]:
                fields["DEVLINKS"] = " ".join(links)
            if device.tags:
                fields["TAGS"] = fields["CURRENT_TAGS"] = f":{':'.join(device.tags)}:"
            self.network.send_as_udev(uevents.udev_message(fields, device.tags))

    def _find(self, path: str) -> tuple[Cover, str]:
        cover = next(each for each in self.covers if path.startswith(f"{each.root}/"))
        return cover, path[len(cover.root) + 1 :]

    def _write(self, path: str, data: bytes) -> Callable[[], object]:
        """This and the next return how to undo it."""
        cover, name = self._find(path)
        cover.write(name, data)
        return partial(cover.remove, name)

    def _link(self, path: str, device_path: str) -> Callable[[], object]:
        cover, name = self._find(path)
        cover.link(name, "../" * (path.count("/") - 2) + device_path)
        return partial(cover.remove, name)


def _undo(steps: Undo) -> None:
    while steps:
        steps.pop()()


def _way_up(device: Device) -> str:
    """From its directory to /sys."""
    return "../" * (device.path.count("/") + 1)


def _key(device: Device) -> str:
    """Its name in udev's database."""
    return f"c{device.number}" if device.number else f"+{device.kind}:{device.name}"


def _uevent(device: Device, is_bound: bool) -> dict[str, str]:
    """The driver's name comes after the fields that all subsystems have."""
    common = {key: value for key, value in device.uevent.items() if key in _COMMON_FIELDS}
    driver = {"DRIVER": device.driver} if device.driver and is_bound else {}
    return common | driver | device.uevent


def _properties(device: Device, was_unbound: bool) -> dict[str, str]:
    return device.from_files | ({} if was_unbound else device.by_modalias) | device.properties


def _files(device: Device) -> dict[str, bytes]:
    uevent = "\n".join(map("=".join, _uevent(device, is_bound=True).items()))
    files = {"uevent": uevent, **device.attributes} | ({"dev": n} if (n := device.number) else {})
    return {name: f"{v}\n".encode() if isinstance(v, str) else v for name, v in files.items()}
