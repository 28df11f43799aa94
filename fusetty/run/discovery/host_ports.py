"""Recognising the host's serial ports in /dev, /sys and udev's database, so as to hide them."""

import os
import re
import stat
from collections.abc import Mapping
from pathlib import Path

from fusetty.host.log import ignoring
from fusetty.run.discovery.device import CONTROLLER

_USB_MAJORS = (166, 188)
_USB_NAME = r"tty\w*(USB|ACM)\d+"  # makers' drivers have names such as ttyCH343USB0
# All but virtual consoles and BSD ptys, such as tty1 and ttyp0.
_ANY_NAME = r"tty(?![a-ep-z][0-9a-f]$)[A-Za-z]\w*\d|rfcomm\d+"
_NUMBER = re.compile(r"c?(\d+):(\d+)")  # as udev and sysfs name a device
_SYSFS_INDEXES = ("/sys/dev/char/", "/sys/class/tty/")
_SERIAL_DRIVER = re.compile(rb"(\d+) +(\d+)(?:-(\d+))? serial$", re.M)


class HostPorts:
    """Those on USB, or with `of_every_kind`, all. Make it before /proc/tty is covered."""

    def __init__(self, of_every_kind: bool) -> None:
        self.of_every_kind = of_every_kind
        self._name = re.compile(f"{_USB_NAME}|{_ANY_NAME}" if of_every_kind else _USB_NAME)
        self._drivers: int | None = None
        self._numbers: list[tuple[int, range]] = []  # a major and its minors
        if of_every_kind:
            with ignoring(OSError):  # a container may have hidden it
                self._drivers = os.open("/proc/tty/drivers", os.O_RDONLY)

    def refresh(self) -> None:
        """Ask the kernel which device numbers are serial ports. A driver may have been loaded."""
        if self._drivers is not None:
            with open(self._drivers, "rb", closefd=False) as drivers:
                drivers.seek(0)
                self._numbers = [
                    (int(major), range(int(first), int(last or first) + 1))
                    for major, first, last in _SERIAL_DRIVER.findall(drivers.read())
                ]

    def has_entry(self, path: str, entry: os.DirEntry[str]) -> bool:
        """Whether this entry of the host's, which would show at `path`, leads to a port."""
        if entry.is_symlink():
            target = os.path.join(os.path.dirname(entry.path), os.readlink(entry))
            is_of_outer_launcher = f"{CONTROLLER}/" in target
            is_in_index = path.startswith(_SYSFS_INDEXES) and self._is_named(path)
            if self._is_named(target) or is_in_index or is_of_outer_launcher:
                return True
            with ignoring(OSError):  # it may lead nowhere
                if self.of_every_kind and path.startswith("/sys/class/tty/"):
                    return self._is_named(Path(target, "dev").read_text().strip())
                return path.startswith("/dev/") and self._is_node(os.lstat(target))
            return False
        if entry.is_dir():
            return f"{path}/".startswith("/dev/serial/")
        return self._is_named(path) or (path.startswith("/dev/") and self._is_node(entry.stat()))

    def has_event(self, properties: Mapping[str, str]) -> bool:
        """Whether this uevent is about a port."""
        number = f"{properties.get('MAJOR')}:{properties.get('MINOR')}"
        is_tty = properties.get("SUBSYSTEM") == "tty"
        return self._is_named(properties["DEVPATH"]) or (is_tty and self._is_named(number))

    def _is_named(self, path: str) -> bool:
        name = os.path.basename(path)
        if number := _NUMBER.fullmatch(name):
            return self._has_number(*map(int, number.groups()))
        return bool(self._name.fullmatch(name))

    def _is_node(self, found: os.stat_result) -> bool:
        number = os.major(found.st_rdev), os.minor(found.st_rdev)
        return stat.S_ISCHR(found.st_mode) and self._has_number(*number)

    def _has_number(self, major: int, minor: int) -> bool:
        return major in _USB_MAJORS or any(major == m and minor in of for m, of in self._numbers)
