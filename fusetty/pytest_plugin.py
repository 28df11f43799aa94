"""Fixtures. pytest finds them by itself wherever fusetty is installed."""

from __future__ import annotations

import contextlib
from collections.abc import Generator, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import pytest

import fusetty

if TYPE_CHECKING:
    from fusetty.client.recorder import Recorder

_RECORDERS: pytest.StashKey[list[Recorder]] = pytest.StashKey()
_PORT_OPTIONS = ("profile", "settings", "pacing")


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line(
        "markers",
        "fusetty(profile=, settings=, pacing=, cable=): how serial_pair and serial_port are made",
    )


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item: pytest.Item) -> Generator[None, Any, None]:
    report = (yield).get_result()
    if report.failed:
        for recorder in item.stash.get(_RECORDERS, []):
            for name, text in recorder.reports().items():
                report.sections.append((f"fusetty trace of {name}", text))


@pytest.fixture(scope="session")
def fusetty_mount() -> Iterator[fusetty.Mount]:
    """The mount that the other fixtures add their ports to. Each xdist worker has its own."""
    with fusetty.mount() as mount:
        yield mount


@pytest.fixture
def serial_pair(
    request: pytest.FixtureRequest, fusetty_mount: fusetty.Mount
) -> Iterator[tuple[fusetty.Port, fusetty.Port]]:
    """Two new serial ports, joined by a null-modem cable."""
    options = _options(request)
    one, other = fusetty_mount.add_cable(options.pop("cable", "null-modem"), 2, **options)
    with _for_this_test(request, fusetty_mount, (one, other)):
        yield one, other


@pytest.fixture
def serial_port(
    request: pytest.FixtureRequest, fusetty_mount: fusetty.Mount
) -> Iterator[fusetty.Port]:
    """A new serial port whose far end is the test, through send() and recv()."""
    options = _options(request)
    options.pop("cable", None)
    port = fusetty_mount.add_port(**options)
    with _for_this_test(request, fusetty_mount, (port,)):
        yield port


@pytest.fixture
def pty_pair(fusetty_mount: fusetty.Mount) -> Iterator[fusetty.Pty]:
    """A new pty: `.master` is an open descriptor, and `.path` is the slave."""
    with fusetty_mount.open_pty() as pty:
        yield pty


def _options(request: pytest.FixtureRequest) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for marker in reversed(list(request.node.iter_markers("fusetty"))):
        options |= marker.kwargs
        if marker.args or marker.kwargs.keys() - {*_PORT_OPTIONS, "cable"}:
            raise fusetty.Error("the fusetty marker takes profile=, settings=, pacing= and cable=")
    return options


@contextlib.contextmanager
def _for_this_test(
    request: pytest.FixtureRequest, mount: fusetty.Mount, ports: Sequence[fusetty.Port]
) -> Iterator[None]:
    from fusetty.client import recorder as recording

    recorders = request.node.stash.setdefault(_RECORDERS, [])
    try:
        with recording.Recorder(ports) as recorder:
            recorders.append(recorder)
            yield
            recorders.remove(recorder)
    finally:
        for port in ports:
            with contextlib.suppress(fusetty.Error):  # the test may have removed it
                mount.remove(port)
