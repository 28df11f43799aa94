"""The streams under ctl/NAME/."""

import errno
import json
import os
import select
from pathlib import Path

from fusetty.traces.file import Event

_LONGEST_POLL = 2_000_000  # seconds that fit in poll()'s int

_PIECE = 1 << 16


def wait_for(fd: int, events: int, seconds: float | None) -> bool:
    poll = select.poll()
    poll.register(fd, events)
    return bool(poll.poll(None if seconds is None else min(max(0, seconds), _LONGEST_POLL) * 1000))


class Trace:
    """A port's events, from the moment this was made."""

    def __init__(self, path: Path, access: int = os.O_RDONLY) -> None:
        self._file = open(os.open(path, access | os.O_NONBLOCK), "rb", buffering=0)  # noqa: SIM115
        self._partial = b""

    def read(self, timeout: float | None = 0) -> list[Event]:
        """The events since the last call, waiting up to `timeout` seconds for the first.

        Raises EOFError once the port has been removed and there are no more.
        """
        if timeout != 0:
            wait_for(self.fileno(), select.POLLIN, timeout)
        try:
            data = self._take()
        except OSError as error:
            if error.errno not in (errno.ENOTCONN, errno.ECONNABORTED):
                raise
            data = b""
        if data == b"":
            raise EOFError("the port is gone")
        *lines, self._partial = (self._partial + (data or b"")).split(b"\n")
        return [json.loads(line) for line in lines]

    def _take(self) -> bytes | None:
        data = piece = self._file.read(_PIECE)
        while piece and len(piece) == _PIECE:  # readall() would cost three more calls
            piece = self._file.read(_PIECE)
            data += piece or b""
        return data

    def fileno(self) -> int:
        """For select and poll: it is readable when there are events."""
        return self._file.fileno()

    def close(self) -> None:
        """Stop tracing. Events that have not been read are lost."""
        self._file.close()

    def __enter__(self) -> "Trace":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
