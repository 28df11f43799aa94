"""Reading a mount's ctl/.hotplug. The server's side is in server/devices/plugging/."""

import json
import os
import threading
from collections.abc import Iterator, Set
from pathlib import Path
from typing import Any

from fusetty.host.log import ignoring

Change = dict[str, Any]

# Little enough that acting on it never tries the server's patience.
_READ_SIZE = 8192


def served(mount: Path, inode: int | str) -> Path:
    """A directory of files that the mount's server keeps for launchers to bind."""
    return mount / "ctl/.plugged" / str(inode)


class Stream:
    """The states of a mount's devices: `at_first` has those that there were, and the rest come."""

    def __init__(self, directory: Path, reserved: Set[str] = frozenset()) -> None:
        self.directory, self._writing = directory, threading.Lock()
        self._fd = os.open(directory / "ctl/.hotplug", os.O_RDWR)
        self._reserved: Set[str] = frozenset()
        self.reserve(reserved)
        self._changes = self._read()
        self.at_first = list(iter(lambda: next(self._changes, None), None))

    def __iter__(self) -> Iterator[Change]:
        """Asking for the next one tells the server that those before it have been acted on."""
        return filter(None, self._changes)

    def names_at_first(self) -> dict[str, str]:
        """The names that the mount's adapters take in /dev, with the port of each."""
        ports = [port for state in self.at_first for port in state["ports"] if port["device"]]
        return {name: port["port"] for port in ports for name in (port["device"], *port["links"])}

    def reserve(self, names: Set[str]) -> None:
        """Have the server give these names to none of its ports."""
        if names != self._reserved:
            self._reserved = names
            self._write(f"reserve {' '.join(names)}")

    def answer(self, write: Change, code: int) -> None:
        """End a write to a driver's file, with an errno or 0. Any thread may call it."""
        self._write(f"answer {write['number']} {code}")

    def report(self, bug: Exception) -> None:
        """For the server's log: a launcher has no output of its own."""
        self._write(f"failed {bug!r}")

    def is_served(self) -> bool:
        """Whether its server still answers."""
        with ignoring(OSError):
            return bool(os.fstatvfs(self._fd))
        return False

    def close(self) -> None:
        """Later answers are dropped."""
        with self._writing, ignoring(OSError):
            fd, self._fd = self._fd, -1
            os.close(fd)

    def _write(self, text: str) -> None:
        with self._writing, ignoring(OSError):
            os.write(self._fd, os.fsencode(text))

    def _read(self) -> Iterator[Change | None]:
        partial = b""
        with ignoring(OSError):  # the mount has ended
            while data := os.read(self._fd, _READ_SIZE):
                *lines, partial = (partial + data).split(b"\n")
                yield from (json.loads(line) if line else None for line in lines)
