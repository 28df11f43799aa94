"""Reading a mount's ctl/.hotplug. The server's side is in server/devices/hotplug.py."""

import contextlib
import json
import os
from collections.abc import Iterator, Set
from pathlib import Path
from typing import Any

Change = dict[str, Any]

# Little enough that acting on it never tries the server's patience.
_READ_SIZE = 8192


class Stream:
    def __init__(self, directory: Path, reserved: Set[str] = frozenset()) -> None:
        self.directory = directory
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
        return {each["device"]: each["port"] for each in self.at_first if each["device"]}

    def reserve(self, names: Set[str]) -> None:
        if names != self._reserved:
            self._reserved = names
            self._write(f"reserve {' '.join(names)}")

    def report(self, bug: Exception) -> None:
        """For the server's log: a launcher has no output of its own."""
        self._write(f"failed {bug!r}")

    def is_served(self) -> bool:
        """Whether its server still answers."""
        with contextlib.suppress(OSError):
            return bool(os.fstatvfs(self._fd))
        return False

    def close(self) -> None:
        with contextlib.suppress(OSError):
            os.close(self._fd)

    def _write(self, text: str) -> None:
        with contextlib.suppress(OSError):
            os.write(self._fd, os.fsencode(text))

    def _read(self) -> Iterator[Change | None]:
        partial = b""
        with contextlib.suppress(OSError):  # the mount has ended
            while data := os.read(self._fd, _READ_SIZE):
                *lines, partial = (partial + data).split(b"\n")
                yield from (json.loads(line) if line else None for line in lines)
