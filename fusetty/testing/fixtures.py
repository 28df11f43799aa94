"""The fixtures that make ports."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import pytest

import fusetty
from fusetty.testing.marker import options_of


@pytest.fixture(scope="session")
def fusetty_mount() -> Iterator[fusetty.Mount]:
    """The mount that the other fixtures add their ports to. Each xdist worker has its own."""
    with fusetty.mount() as mount:
        yield mount


@pytest.fixture
def add_port(fusetty_mount: fusetty.Mount) -> Iterator[Callable[..., fusetty.Port]]:
    """Mount.add_port, for ports that are removed when the test ends."""
    ports = []

    def add(*arguments: Any, **options: Any) -> fusetty.Port:
        ports.append(fusetty_mount.add_port(*arguments, **options))
        return ports[-1]

    yield add
    _remove(fusetty_mount, *ports)


@pytest.fixture
def add_cable(fusetty_mount: fusetty.Mount) -> Iterator[Callable[..., tuple[fusetty.Port, ...]]]:
    """Mount.add_cable, for ports that are removed when the test ends."""
    ports: list[fusetty.Port] = []

    def add(*arguments: Any, **options: Any) -> tuple[fusetty.Port, ...]:
        ports.extend(added := fusetty_mount.add_cable(*arguments, **options))
        return added

    yield add
    _remove(fusetty_mount, *ports)


@pytest.fixture
def serial_pair(
    request: pytest.FixtureRequest, fusetty_mount: fusetty.Mount
) -> Iterator[tuple[fusetty.Port, fusetty.Port]]:
    """Two new serial ports, joined by a null-modem cable."""
    options = options_of(request.node)
    one, other = fusetty_mount.add_cable(options.pop("cable", "null-modem"), 2, **options)
    yield one, other
    _remove(fusetty_mount, one, other)


@pytest.fixture
def serial_port(
    request: pytest.FixtureRequest, fusetty_mount: fusetty.Mount
) -> Iterator[fusetty.Port]:
    """A new serial port whose far end is the test, or with cable="loopback", a plug."""
    options = options_of(request.node)
    if options.pop("cable", None) == "loopback":
        (port,) = fusetty_mount.add_cable("loopback", **options)
    else:
        port = fusetty_mount.add_port(**options)
    yield port
    _remove(fusetty_mount, port)


@pytest.fixture
def pty_pair(fusetty_mount: fusetty.Mount) -> Iterator[fusetty.Pty]:
    """A new pty: `.master` is an open descriptor, and `.path` is the slave."""
    with fusetty_mount.open_pty() as pty:
        yield pty


def _remove(mount: fusetty.Mount, *ports: fusetty.Port) -> None:
    for port in ports:
        with contextlib.suppress(fusetty.Error, FileNotFoundError):  # it, or its mount, has gone
            mount.remove(port)
