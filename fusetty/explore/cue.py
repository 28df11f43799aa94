"""Calls a function when the wire has come to a fault's place."""

import contextlib
import os
import select
import threading
from collections.abc import Callable

from fusetty.client.port import Port


class Cue:
    """It waits in a thread of its own, until so many `strikes` have been traced."""

    def __init__(self, port: Port, strikes: int, function: Callable[[], object]) -> None:
        self._trace, self._stop = port.trace(), os.eventfd(0)
        self._thread = threading.Thread(
            target=self._wait, args=(strikes, function), name="fusetty cue", daemon=True
        )
        self._thread.start()

    def close(self) -> None:
        """The function is not called after this."""
        os.eventfd_write(self._stop, 1)
        self._thread.join()
        os.close(self._stop)
        with contextlib.suppress(OSError):
            self._trace.close()

    def _wait(self, strikes: int, function: Callable[[], object]) -> None:
        poll = select.poll()
        for fd in (self._trace.fileno(), self._stop):
            poll.register(fd, select.POLLIN)
        while strikes > 0:
            if self._stop in dict(poll.poll()):
                return
            try:
                strikes -= sum(event["event"] == "disturbed" for event in self._trace.read())
            except EOFError:
                return
        function()
