"""Which port a command is given, and how it is told."""

import contextlib
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from fusetty.client.device_names import node_behind
from fusetty.client.port import Port
from fusetty.errors import Error
from fusetty.model.text import unknown

ONLY_PORT = "tty00"  # a command with a device gets no other, so that an adapter is /dev/ttyUSB0


def choose_port(directory: Path, names: Sequence[str], wanted: str | None) -> Port:
    """The one that is wanted, or else the first that is on no cable."""
    if wanted is not None and wanted not in names:
        raise unknown("port", wanted, names)
    ports = (Port(directory / name) for name in ([wanted] if wanted else names))
    for port in ports:
        if wanted or len(names) == 1 or port.status()["wiring"].startswith("far end"):
            return port
    raise Error("every port is on a cable; say with --port which one the command opens")


def variables(port: Port) -> dict[str, str]:
    """For the command's environment."""
    return {
        "FUSETTY_PORT": _path(port),
        "FUSETTY_DIR": str(port._mount),
        "FUSETTY_BLOCK": str(port._controls / ".block"),
    }


def with_port(words: Iterable[str], path: str) -> list[str]:
    """The port's path takes the place of {port}."""
    return [word.replace("{port}", path) for word in words]


def first_environment() -> dict[str, str]:
    """This process's as it was given, since Python replaces the C locale."""
    entries = os.fsdecode(Path("/proc/self/environ").read_bytes()).split("\0")
    return dict(entry.partition("=")[::2] for entry in entries if "=" in entry[1:])


def _path(port: Port) -> str:
    """Its name in /dev only if that leads here: without a private /dev, it is real hardware's."""
    with contextlib.suppress(OSError):
        if (device := port.device) and str(node_behind(device)) == port.path:
            return device
    return port.path
