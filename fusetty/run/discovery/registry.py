"""Doing for a device what the kernel and udevd would: sysfs, udev's database, links and events."""

import contextlib
import itertools
import os
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from fusetty.run.discovery import namespace, uevents
from fusetty.run.discovery.cover import Cover, write_new
from fusetty.run.discovery.dev import Dev
from fusetty.run.discovery.sysfs import CONTROLLER, Device

# The rest of /sys is left alone.
COVERED = ("/sys/bus", "/sys/class/tty", "/sys/dev/char", "/sys/devices/platform")
_PLATFORM = "devices/platform/"

Undo = list[Callable[[], object]]


class Registry:
    def __init__(self, dev: Dev) -> None:
        self._dev, self.network = dev, uevents.PrivateNetwork()
        self.covers = [Cover(root, read_only=True) for root in COVERED]
        self._devices = self.covers[-1]
        namespace.mount("none", self._devices.root, flags=namespace.SHARED)
        self.covers.append(Cover("/run/udev" if os.path.isdir("/run/udev") else "/run"))
        self._numbers = itertools.count(1)
        self._undo: dict[str, Undo] = {}
        self._since: dict[str, int] = {}
        for directory in ("/run/udev/data", "/run/udev/tags/systemd"):
            cover, name = self._find(directory)
            cover.directory(name, by_links=True)
        # The host's ports can be hidden only in directories of ours.
        self.covers[0].directory("usb-serial/devices")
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

    def add(self, devices: list[Device], served: Path | None) -> None:
        """`served` is the mount's directory with their live attributes, and the tty's node."""
        for device in devices:
            self._since[device.path] = time.monotonic_ns() // 1000
            undo = self._undo.setdefault(device.path, [])
            self._add_directory(device, served, undo)
            self._add_names(device, undo)
        if served:
            self._add_to_dev(devices[-1], served / "node", self._undo[devices[-1].path])
        self._announce("add", devices)

    def remove(self, devices: list[Device]) -> None:
        devices = devices[::-1]
        for device in devices:
            for step in reversed(self._undo.pop(device.path)):
                step()
        self._announce("remove", devices)
        for device in devices:
            del self._since[device.path]

    def _add_directory(self, device: Device, served: Path | None, undo: Undo) -> None:
        here, top = device.path.removeprefix(_PLATFORM), self._devices.fd
        to_sys = "../" * (device.path.count("/") + 1)
        files = {"uevent": "\n".join(map("=".join, device.uevent.items())), **device.attributes}
        links = {"subsystem": to_sys + device.subsystem}
        if device.number:
            files["dev"] = device.number
        if "DRIVER" in device.uevent:
            links["driver"] = f"{to_sys}{device.subsystem}/drivers/{device.uevent['DRIVER']}"
        directories = [here]
        if device.kind == "tty":
            links["device"] = f"../../../{here.split('/')[-3]}"
            directories.insert(0, os.path.dirname(here))
        for name in directories:
            os.mkdir(name, dir_fd=top)
            undo.append(partial(os.rmdir, name, dir_fd=top))
        undo.append(partial(self._empty, here))
        directory = os.open(here, os.O_PATH, dir_fd=top)
        try:
            for name, value in files.items():
                write_new(
                    directory, name, f"{value}\n".encode() if isinstance(value, str) else value
                )
            for name, target in links.items():
                os.symlink(target, name, dir_fd=directory)
            for name in device.live:
                write_new(directory, name, b"")
                with contextlib.suppress(OSError):  # the port has gone again; we shall be told
                    namespace.bind(f"{served}/{name}", f"/sys/{device.path}/{name}")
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
        """The database comes first, so that whoever finds the device finds it complete."""
        key = f"c{device.number}" if device.number else f"+{device.kind}:{device.name}"
        if device.properties or device.tags:
            undo.append(self._write(f"/run/udev/data/{key}", self._record(device)))
        undo += [self._write(f"/run/udev/tags/{tag}/{key}", b"") for tag in device.tags]
        lists = [device.subsystem + "/devices" * device.subsystem.startswith("bus/")]
        if "DRIVER" in device.uevent:
            lists.append(f"{device.subsystem}/drivers/{device.uevent['DRIVER']}")
        undo += [self._link(f"/sys/{each}/{device.name}", device.path) for each in lists]
        if device.number:
            undo.append(self._link(f"/sys/dev/char/{device.number}", device.path))

    def _add_to_dev(self, tty: Device, node: Path, undo: Undo) -> None:
        self._dev.add_node(tty.name, node)
        undo.append(partial(self._dev.cover.remove, tty.name))
        for name in (f"char/{tty.number}", *tty.links):
            target = "../" * name.count("/") + tty.name
            self._dev.add_link(name, target)
            undo.append(partial(self._dev.remove_link, name, target))

    def _record(self, device: Device) -> bytes:
        lines = [f"S:{link}" for link in device.links]
        lines.append(f"I:{self._since[device.path]}")
        lines += [f"E:{key}={value}" for key, value in device.properties.items()]
        lines += [f"{kind}:{tag}" for kind in "GQ" for tag in device.tags]
        return "\n".join([*lines, "V:1", ""]).encode()

    def _announce(self, action: str, devices: list[Device]) -> None:
        heard = self.network.groups_heard()
        for device in devices if heard else ():
            fields = {"ACTION": action, "DEVPATH": f"/{device.path}", "SUBSYSTEM": device.kind}
            fields |= device.uevent
            if heard & uevents.FROM_KERNEL:
                self.network.send_as_kernel(fields)
            fields["SEQNUM"] = str(next(self._numbers))
            fields["USEC_INITIALIZED"] = str(self._since[device.path])
            fields |= device.properties
            if "DEVNAME" in fields:
                fields["DEVNAME"] = f"/dev/{fields['DEVNAME']}"
            if device.links:
                fields["DEVLINKS"] = " ".join(f"/dev/{link}" for link in device.links)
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
