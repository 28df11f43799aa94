"""A far end's connection to ctl/NAME/.far-end: events one way and commands the other."""

import contextlib
import json
import os
from collections.abc import Mapping

from fusetty.client.controls import write_or_explain
from fusetty.client.port import Port
from fusetty.client.streams import Trace

Command = Mapping[str, object]

# FUSE maps every page of a read's buffer, so a long read costs much even if it returns little.
_SHORT_READ, _LONG_READ = 1 << 12, 1 << 18


class Connection(Trace):
    """Never blocks. Poll it for POLLIN and read(); while `unwritten`, for POLLOUT and flush()."""

    def __init__(self, port: Port) -> None:
        with port._explaining(".far-end"):
            super().__init__(port._controls / ".far-end", os.O_RDWR)
        self.unwritten = bytearray()
        self.queued = 0  # commands, since it was opened

    def queue(self, command: Command) -> None:
        self.unwritten += _line(command)
        self.queued += 1

    def flush(self) -> None:
        """Write as many of the queued commands as the server has room for."""
        with contextlib.suppress(BlockingIOError):
            while self.unwritten:
                del self.unwritten[: self._write(self.unwritten)]

    def _take(self) -> bytes | None:
        """It does not read to the end, because a fast program may leave none."""
        data = self._file.read(_SHORT_READ)
        if data and len(data) == _SHORT_READ:
            data += self._file.read(_LONG_READ) or b""
        return data

    def at_once(self, command: Command) -> None:
        """Give one of the commands that do not wait their turn."""
        self._write(_line(command))

    def _write(self, lines: bytes | bytearray) -> int:
        return write_or_explain(self.fileno(), lines)


def _line(command: Command) -> bytes:
    return json.dumps(command).encode() + b"\n"
