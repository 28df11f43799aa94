"""The recorded_port fixture: a test's own recording of a real device.

The plugin imports this in every project, so what it needs is imported only when it is used.
"""

from __future__ import annotations

import re
import shlex
import zlib
from collections.abc import Iterator
from pathlib import Path

import pytest

import fusetty
from fusetty.testing.pytest_internals import as_argument

_LONGEST_NAME = 120  # characters


def add_option(parser: pytest.Parser) -> None:
    """Add --fusetty-record."""
    about = "run the tests that use recorded_port against this real port, and save their recordings"
    parser.getgroup("fusetty").addoption("--fusetty-record", metavar="DEVICE", help=about)


@pytest.fixture
def recorded_port(
    request: pytest.FixtureRequest, serial_port: fusetty.Port
) -> Iterator[fusetty.Port]:
    """A port that replays this test's recording, and checks what the test sends.

    With --fusetty-record=DEVICE its far end is that device, and the recording is made anew.
    """
    __tracebackhide__ = True
    path, device = _path_of(request.node), request.config.getoption("fusetty_record")
    if device is not None:
        yield from _recording(serial_port, device, path, request.config)
        return
    renewal = f"pytest --fusetty-record=/dev/ttyUSB0 {shlex.quote(as_argument(request.node))}"
    if not path.exists():
        pytest.fail(
            f"there is no recording at {path}; connect the device, and run: {renewal}", False
        )
    from fusetty.testing.recorded_device import device_for

    with device_for(serial_port, path, renewal):
        yield serial_port


def _recording(
    port: fusetty.Port, device: str, path: Path, config: pytest.Config
) -> Iterator[fusetty.Port]:
    from fusetty.far_ends.replay.record import RecordingAttach

    __tracebackhide__ = True
    if getattr(config, "workerinput", {}).get("workercount", 1) > 1:
        pytest.fail("tests cannot share the device while they record; leave out -n", False)
    path.parent.mkdir(parents=True, exist_ok=True)
    with RecordingAttach(port, device, path) as record:
        yield port
    if not record.was_used:
        pytest.fail("the test did not open recorded_port.path, so nothing was recorded", False)


def _path_of(item: pytest.Item) -> Path:
    """A name that had to be changed gets a checksum, so that two tests never share a file."""
    name = item.nodeid.partition("::")[2].replace("::", ".")
    safe = re.sub(r"[^\w.,=+\[\]-]", "_", name, flags=re.ASCII)[:_LONGEST_NAME]
    if safe != name:
        safe += f"-{zlib.crc32(name.encode(errors='replace')):08x}"
    return item.path.parent / "recordings" / item.path.stem / f"{safe}.txt"
