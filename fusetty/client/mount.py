"""A mount that belongs to this process."""

import fcntl
import itertools
import json
import os
import re
import subprocess
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from fusetty.client import received
from fusetty.client.controls import explaining_death, has_control, write_control
from fusetty.client.observers import announce
from fusetty.client.popen import popen
from fusetty.client.port import Port
from fusetty.client.ptrace_proxy import share_rights
from fusetty.client.servers import start_server, stop_server
from fusetty.errors import Error
from fusetty.host import launcher
from fusetty.model import abi
from fusetty.model.adapters.firmware import checked as checked_habits
from fusetty.model.adapters.usb import checked
from fusetty.model.config.options import Options, PathLike, absolute, choose_config
from fusetty.model.settings import INT
from fusetty.model.text import quote

_MOST_ON_A_CABLE = 256


def mount(
    directory: PathLike | None = None,
    *,
    profile: str | None = None,
    config: PathLike | None = None,
    pacing: bool = True,
    log_file: PathLike | None = None,
    adapter: str | None = None,
) -> "Mount":
    """Start a server as a child process, on a temporary directory unless one is given.

    The mount ends with its `with` block, with close(), or with this process, however that dies.
    """
    chosen = choose_config(config, profile, _as_pacing(pacing), adapter)
    return Mount(
        Options(
            absolute(directory or tempfile.mkdtemp(prefix="fusetty-")),
            chosen,
            absolute(log_file) if log_file else None,
            owner=os.getpid(),
            temporary=not directory,
        )
    )


class Pty:
    """An open master, and the path of its unlocked slave."""

    def __init__(self, directory: Path) -> None:
        self.master = os.open(directory / "ptmx", os.O_RDWR | os.O_NOCTTY)
        fcntl.ioctl(self.master, abi.TIOCSPTLCK, INT.pack(0))
        (number,) = INT.unpack(fcntl.ioctl(self.master, abi.TIOCGPTN, bytes(INT.size)))
        self.path = str(directory / "pts" / str(number))

    def close(self) -> None:
        """Close the master, which hangs the slave up."""
        master, self.master = self.master, -1
        if master >= 0:
            os.close(master)

    def __enter__(self) -> "Pty":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class Mount:
    """Made by fusetty.mount()."""

    def __init__(self, options: Options) -> None:
        self.path, self._options = options.directory, options
        self._numbers = itertools.count()
        self._server = start_server(options)
        share_rights(self.path, os.getpid())
        launcher.show(self.path)
        announce("mount", self)

    def __getitem__(self, name: str) -> Port:
        return Port(self.path / name)

    def add_port(
        self,
        name: str | None = None,
        *,
        profile: str | None = None,
        settings: str = "",
        pacing: bool = True,
        adapter: str | None = None,
        usb: Mapping[str, object] | None = None,
        firmware: Sequence[str] = (),
        links: Sequence[str] | None = None,
        properties: Mapping[str, str] | None = None,
        group: str | int | None = None,
        mode: str | int | None = None,
    ) -> Port:
        """A serial port whose far end is the caller, like tty03. The keys are a config file's."""
        port = _port_keys(profile, settings, adapter, usb, firmware, links, properties, group, mode)
        return self._add([name or self._new_name()], port, pacing, [])[0]

    def add_cable(
        self,
        type: str = "null-modem",
        ports: int | Sequence[str] | None = None,
        *,
        profile: str | None = None,
        settings: str = "",
        pacing: bool = True,
        adapter: str | None = None,
        usb: Mapping[str, object] | None = None,
        firmware: Sequence[str] = (),
        links: Sequence[str] | None = None,
        properties: Mapping[str, str] | None = None,
        group: str | int | None = None,
        mode: str | int | None = None,
        **keys: object,
    ) -> tuple[Port, ...]:
        """New ports and a cable between them. `type` and `keys` are those of a config file.

        `ports` is their names, or how many there are: by default, one for a loopback and else two.
        """
        if ports is None:
            ports = 1 if type == "loopback" else 2
        names = self._names(ports)
        cable = {"type": type, **keys} | ({} if "pins" in keys else {"ports": names})
        port = _port_keys(profile, settings, adapter, usb, firmware, links, properties, group, mode)
        return self._add(names, port, pacing, [cable])

    def remove(self, *ports: Port) -> None:
        """Unplug these ports for good."""
        write_control(self.path, ".remove", " ".join(port.name for port in ports))
        for port in ports:
            received.forget(port._controls)
        announce("remove", self)

    def open_pty(self) -> Pty:
        """A new Unix 98 pty. Close it, or use it in a `with` block."""
        with explaining_death(self.path):
            return Pty(self.path)

    def popen(self, args: Any, *positional: Any, **options: Any) -> "subprocess.Popen[Any]":
        """subprocess.Popen, for a program that finds this mount's adapters in /dev and /sys."""
        return popen(self.path, args, *positional, **options)

    def close(self) -> None:
        """Hang every terminal up, and unmount."""
        if os.getpid() == self._options.owner:  # not in a forked copy
            try:
                announce("unmount", self)
            finally:
                stop_server(self._server, self._options)
                launcher.forget(self.path)
                received.forget(self.path)

    def __enter__(self) -> "Mount":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _new_name(self) -> str:
        names = (f"ttyS{number}" for number in self._numbers)
        return next(name for name in names if not has_control(self.path, name))

    def _names(self, ports: int | Sequence[str]) -> list[str]:
        if isinstance(ports, str | bytes) or not isinstance(ports, int | Iterable):
            raise Error(f"ports is {quote(ports)}; use a count, or a list of names")
        names = [] if isinstance(ports, int) else list(ports)
        count = ports if isinstance(ports, int) else len(names)
        if not 1 <= count <= _MOST_ON_A_CABLE:
            raise Error(f"a cable takes 1 to {_MOST_ON_A_CABLE} ports, not {quote(count)}")
        return names or [self._new_name() for _ in range(count)]

    def _add(
        self,
        names: list[str],
        port: Mapping[str, object],
        pacing: bool,
        cables: list[dict[str, object]],
    ) -> tuple[Port, ...]:
        for name in names:
            if not isinstance(name, str) or names.count(name) > 1:
                raise Error(f"{quote(name)} cannot name a new port; give each a text of its own")
        ports = {name: dict(port) for name in names}
        announce("adding", {str(self.path / name): keys for name, keys in ports.items()})
        config = {"pacing": _as_pacing(pacing), "ports": ports, "cables": cables}
        write_control(self.path, ".add", "\n".join(_pairs(config)))
        return tuple(self[name] for name in names)


def _as_pacing(pacing: object) -> bool:
    if isinstance(pacing, str):
        raise Error(f"pacing is {quote(pacing)}; use True or False")
    return bool(pacing)


def _port_keys(
    profile: str | None,
    settings: str,
    adapter: str | None,
    usb: Mapping[str, object] | None,
    firmware: Sequence[str],
    links: Sequence[str] | None,
    properties: Mapping[str, str] | None,
    group: str | int | None,
    mode: str | int | None,
) -> dict[str, object]:
    return {
        "profile": profile or None,
        "settings": settings,
        "adapter": adapter,
        "usb": None if usb is None else checked(usb),
        "firmware": checked_habits(firmware) or None,
        "links": links,
        "properties": properties,
        "group": group,
        "mode": f"{mode:04o}" if type(mode) is int and 0 <= mode <= 0o777 else mode,
    }


def _pairs(table: Mapping[str, object]) -> list[str]:
    return [f"{_toml(key)} = {_toml(value)}" for key, value in table.items() if value is not None]


def _toml(value: object) -> str:
    if isinstance(value, Mapping):
        return f"{{{', '.join(_pairs(value))}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    if not isinstance(value, str | int | float):
        raise Error(f"{quote(value)} cannot describe a port or cable; use text or a number")
    if isinstance(value, str) and re.search("[\ud800-\udfff]", value):
        raise Error(f"{quote(value)} holds a byte that is not UTF-8; remove it")
    # For these, JSON is TOML, but for its surrogate pairs and a bare DEL.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
