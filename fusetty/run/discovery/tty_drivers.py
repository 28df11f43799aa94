"""/proc/tty/drivers, from which Chromium and others learn which ttys are serial ports."""

import os
from pathlib import Path

from fusetty.host.log import ignoring
from fusetty.model.adapters import ADAPTERS
from fusetty.model.adapters.adapter import Adapter
from fusetty.run.discovery import namespace
from fusetty.run.discovery.cover import Cover

# By the prefix of its ports' names: what a tty driver is called, and how many ports it allows.
_DRIVERS = {"ttyUSB": ("usbserial", 512), "ttyACM": ("acm", 256), "ttyS": ("serial", 32)}
_OTHERS_PORTS = 14
_EMPTY = "/proc/tty/ldisc"  # an obsolete directory


class TtyDrivers:
    """All of ours are listed from the start, since a program may read the list only once."""

    def __init__(self) -> None:
        self._cover: Cover | None = None
        self._lines: dict[str, str] = {}  # by the path that each names, and its major
        self._ends: dict[str, int] = {}  # of the ranges of minors that are listed
        with ignoring(OSError):  # a container may have hidden it
            for line in Path("/proc/tty/drivers").read_text().splitlines():
                self._lines[" ".join(line.split()[1:4])] = line
            self._cover = _cover()
        for adapter in ADAPTERS.values():
            self.include(adapter, adapter.first_minor)

    def include(self, adapter: Adapter, minor: int) -> None:
        """Make sure that this port's number is in its driver's range."""
        if not (adapter.prefix and self._cover) or minor <= self._ends.get(adapter.prefix, -1):
            return
        name, count = _DRIVERS.get(adapter.prefix, (adapter.prefix, _OTHERS_PORTS))
        path, first = f"/dev/{adapter.prefix}", adapter.first_minor
        self._ends[adapter.prefix] = last = max(minor, first + count - 1)
        others = {key: line for key, line in self._lines.items() if key.split()[0] != path}
        ours = f"{name:<20} {path:<13} {adapter.major:3} {first}-{last} serial"
        self._lines = others | {path: ours}
        self._cover.write("drivers", "".join(f"{line}\n" for line in self._lines.values()).encode())


def _cover() -> Cover:
    """Keep a whole copy of /proc beneath the cover.

    In a user namespace Linux mounts a new /proc, as a sandbox does, only if no part of some
    existing one is covered.
    """
    namespace.bind("/proc", _EMPTY)
    cover = Cover("/proc/tty")
    cover.claim(os.path.basename(_EMPTY))
    os.mkdir(_EMPTY, 0o555)
    return cover
