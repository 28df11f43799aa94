"""Owning up when a line has not kept true time, so that no test blames its device for that."""

from fusetty.engine.trace_source import TraceSource

STREAM = 4096  # bytes sent without a gap, from which on a writer counts as streaming
LONGEST_UNDERRUN = 0.1  # seconds; after a longer gap the stream was over


class Timekeeper:
    def __init__(self, trace: TraceSource, counters: dict[str, int]) -> None:
        self._trace, self._counters = trace, counters
        self._received_when_dry: int | None = None  # None unless a stream has just run dry
        self._dry_since = 0.0

    def late(self, seconds: float) -> None:
        self._counters["late"] += 1
        self._trace.emit("late", seconds=round(seconds, 6))

    def burst_ended(self, time: float, size: int) -> None:
        self._dry_since = time
        self._received_when_dry = self._counters["rx"] if size >= STREAM else None

    def burst_began(self, time: float) -> None:
        """A writer that has had an answer meanwhile was waiting for it."""
        gap = time - self._dry_since
        if self._received_when_dry == self._counters["rx"] and 0 < gap < LONGEST_UNDERRUN:
            self._counters["underrun"] += 1
            self._trace.emit("underrun", seconds=round(gap, 6))
        self._received_when_dry = None

    def drained_on_purpose(self) -> None:
        self._received_when_dry = None
