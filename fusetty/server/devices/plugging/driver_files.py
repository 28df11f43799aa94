"""The files of /sys/bus/usb that take a device's name, such as drivers/ch341/unbind.

Only a launcher knows those names, and the device may be another mount's. So each launcher has files
of its own here. A write goes to the launcher, and returns with its answer.
"""

import errno
import itertools
from collections.abc import Callable
from functools import partial

from fusetty.model.adapters import ADAPTERS
from fusetty.model.adapters.layout import UsbLayout
from fusetty.server.devices.nodes import ControlFile, Directory, Release

_LONGEST_NAME = 64


class DriverFiles:
    """`send` takes a request to the launcher, and returns False if it is not listening."""

    def __init__(self, send: Callable[[dict[str, object]], bool]) -> None:
        self.directory, self._send = Directory(0o700), send
        self._numbers, self._waiting = itertools.count(), dict[int, Release]()
        self._written: dict[str, object] = {}
        layouts = (adapter.layout for adapter in ADAPTERS.values())
        drivers = {"usb", *(each.driver for each in layouts if isinstance(each, UsbLayout))}
        for verb, driver in (*itertools.product(("bind", "unbind"), drivers), ("probe", "")):
            file = ControlFile(write=partial(self._write, verb, driver))
            file.after_write = self._ask
            self.directory.children[f"{verb}.{driver}"] = file

    def answer(self, number: int, code: int) -> None:
        """End a write, with an errno or 0."""
        if release := self._waiting.pop(number, None):
            release(code)

    def fail_all(self) -> None:
        """The launcher has ended, or is stuck."""
        for number in list(self._waiting):
            self.answer(number, errno.EIO)

    def _write(self, verb: str, driver: str, text: str) -> None:
        name = text.removesuffix("\n")[:_LONGEST_NAME]
        self._written = {"event": "write", "verb": verb, "driver": driver, "name": name}

    def _ask(self, release: Release) -> None:
        self._waiting[number := next(self._numbers)] = release
        if not self._send(self._written | {"number": number}):
            self.answer(number, errno.EIO)
