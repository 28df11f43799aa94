"""What a command prints."""

import contextlib
import os
import select
import threading
from typing import Self

from fusetty.host.waiter import Waiter

LIMIT = 16 << 20  # bytes of each stream


class Printed:
    """Pipes, because `> /dev/stderr` would empty a file, and a loop that prints would fill a disk.

    Of standard output it keeps the beginning. Of standard error it keeps the end, where a crash is.
    """

    def __init__(self) -> None:
        self._readers, self.writers = zip(os.pipe(), os.pipe(), strict=True)
        for reader in self._readers:
            os.set_blocking(reader, False)
        self._output, self._errors, self._lock = bytearray(), bytearray(), threading.Lock()
        self._waiter: Waiter | None = None

    def keep_reading(self) -> None:
        """From now on the pipes never fill. That takes a thread, which a short run can spare."""
        if not self._waiter:
            self._waiter = Waiter(self._keep_reading)

    def so_far(self) -> tuple[bytes, bytes]:
        """Its standard output, and its standard error."""
        with self._lock:
            self._read()
            return bytes(self._output), bytes(self._errors)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._waiter:
            self._waiter.close()
        for fd in (*self._readers, *self.writers):
            os.close(fd)

    def _keep_reading(self, stop: int) -> None:
        poll = select.poll()
        for fd in (*self._readers, stop):
            poll.register(fd, select.POLLIN)
        while stop not in dict(poll.poll()):
            with self._lock:
                self._read()

    def _read(self) -> None:
        for reader, kept in zip(self._readers, (self._output, self._errors), strict=True):
            with contextlib.suppress(BlockingIOError):
                kept += os.read(reader, 1 << 20)  # the most that a pipe holds
        del self._output[LIMIT:], self._errors[:-LIMIT]
