"""Where a device reports what happens to it."""

from collections.abc import Callable

from fusetty.engine.clock import Clock

Event = dict[str, object]


class TraceSource:
    """Hot paths test `listeners` first, so that tracing costs nothing with no reader."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.listeners: list[Callable[[Event], None]] = []

    def emit(self, event: str, time: float | None = None, **fields: object) -> None:
        for listener in self.listeners:
            when = self._clock.now if time is None else time
            listener({"time": round(when, 9), "event": event, **fields})
