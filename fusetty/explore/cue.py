"""Calls a function when the wire has come to a fault's place."""

import contextlib
import select
from collections.abc import Callable

from fusetty.client.port import Port
from fusetty.host.waiter import Waiter
from fusetty.traces.event import Event

Weight = Callable[[Event], int]


class Cue:
    """It waits in a thread of its own, until the `weight` of the events adds up to `total`."""

    def __init__(
        self, port: Port, weight: Weight, total: int, function: Callable[[], object]
    ) -> None:
        self._trace = port.trace()
        self._weight, self._left, self._function = weight, total, function
        self._waiter = Waiter(self._wait, "fusetty cue")

    def has_come(self) -> bool:
        """Whether the function has been called."""
        return self._left <= 0

    def close(self) -> None:
        """The function is not called after this."""
        self._waiter.close()
        with contextlib.suppress(OSError):
            self._trace.close()

    def _wait(self, stop: int) -> None:
        poll = select.poll()
        for fd in (self._trace.fileno(), stop):
            poll.register(fd, select.POLLIN)
        has_begun = False  # what is traced before the block's mark does not count
        while not self.has_come():
            if stop in dict(poll.poll()):
                return
            try:
                events = self._trace.read()
            except EOFError:
                return
            for event in events:
                has_begun |= event["event"] == "disturb"
                self._left -= self._weight(event) if has_begun else 0
        self._function()


def strikes(event: Event) -> int:
    """A weight that counts the disturbances which have begun."""
    return int(event["event"] == "disturbed")


def bytes_sent(event: Event) -> int:
    """A weight that counts what the program has sent."""
    return len(event["data"]) // 2 if event["event"] == "tx" else 0


def bytes_received(event: Event) -> int:
    """A weight that counts what has come to the program."""
    return len(event["data"]) // 2 if event["event"] == "rx" else 0
