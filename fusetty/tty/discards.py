"""Tells the trace of bytes that a terminal throws away, and why."""

import contextlib
from collections.abc import Callable, Iterator

from fusetty.engine.trace_source import TraceSource


class Discards:
    def __init__(self, trace: TraceSource) -> None:
        self._trace = trace

    def unread(self, cause: str, count: int) -> None:
        """Input that had arrived is gone."""
        self._tell("rx", cause, count)

    def unheard(self, cause: str, data: bytes) -> None:
        """These bytes reached a port that was not listening, so no `rx` event shows them."""
        if self._trace.listeners:
            self._tell("rx", cause, len(data), data=data.hex())

    @contextlib.contextmanager
    def measuring(self, direction: str, cause: str, queued: Callable[[], int]) -> Iterator[None]:
        """What leaves the queue during the block was discarded."""
        before = queued()
        yield
        self._tell(direction, cause, before - queued())

    def _tell(self, direction: str, cause: str, count: int, **fields: object) -> None:
        if count > 0:
            fields = {"direction": direction, "cause": cause, "count": count} | fields
            self._trace.emit("discarded", None, **fields)
