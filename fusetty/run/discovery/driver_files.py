"""The files in /sys/bus/usb that take the name of a device, and bind or unbind its driver.

A server lends us the files, and passes each write on to us. See plugging/driver_files.py there.
"""

import errno
import os
import stat
from pathlib import Path

from fusetty.host.log import ignoring
from fusetty.run.discovery.cover import Cover
from fusetty.run.discovery.device import Device
from fusetty.run.discovery.usb_sysfs import DEVICE_DRIVER


class DriverFiles:
    """`bus` is the cover of /sys/bus."""

    def __init__(self, bus: Cover) -> None:
        self._bus = bus
        self._sources: dict[str, Path] = {}  # by a file's name here, the directory that it is from

    def show(self, driver: str, source: Path) -> None:
        """Like a module that has been loaded, they stay when the driver's devices have gone."""
        files = {"usb/drivers_probe": "probe."}
        for each in (DEVICE_DRIVER, driver):
            files |= {f"usb/drivers/{each}/{verb}": f"{verb}.{each}" for verb in ("bind", "unbind")}
        for name in files.keys() - self._sources.keys():
            with ignoring(OSError):  # the mount has ended, and we shall be told
                self._bus.bind(name, str(source / files[name]), stat.S_IFREG)
                self._sources[name] = source

    def drop(self, mount: Path) -> None:
        """Take away those that came from this mount."""
        for name in [name for name, source in self._sources.items() if mount in source.parents]:
            del self._sources[name]
            self._bus.remove(name)


def find(name: str, device: Device) -> str | None:
    """What a USB device's server calls the part of it that has this name in sysfs."""
    if any(each.name == name and each.kind == "usb" for each in device.tree()):
        return name.partition(":1.")[2] or "device"
    return None


def write(file: Path, text: str) -> int:
    """Return an errno, or 0. It waits until every launcher has shown the change."""
    try:
        fd = os.open(file, os.O_WRONLY)
        try:
            os.write(fd, text.encode())
        finally:
            os.close(fd)
    except OSError as error:
        return errno.EBUSY if error.errno == errno.EBUSY else errno.ENODEV
    return 0
