"""What a far end does again and again, on a schedule that does not drift."""

from collections.abc import Callable

from fusetty.host.monotonic import monotonic

__tracebackhide__ = True

Action = Callable[[], object]

_AHEAD = 0.02  # seconds' worth of turns that may be on their way, so that a stop is prompt
_MOST_OWED = 1.0  # seconds' worth of turns that are made up for after a hold-up


class Periodic:
    """The handle that `every` returns."""

    def __init__(
        self,
        period: float,
        send: Action,
        call_later: Callable[[float, Action], object],
        on_arrival: Callable[[Action], object],
    ) -> None:
        self._period, self._send = period, send
        self._call_later, self._on_arrival = call_later, on_arrival
        self._due = monotonic() + period
        self._room = max(2, round(_AHEAD / period))
        self._stopped = False
        call_later(period, self._take_turns)

    def stop(self) -> None:
        """Send no more. What is on its way still arrives whole. Any thread may call it."""
        self._stopped = True

    def _take_turns(self) -> None:
        """It ends with a timer set, or else with no room, and then an arrival calls it again."""
        now = monotonic()
        self._due += max(0, now - _MOST_OWED - self._due) // self._period * self._period
        while self._room and not self._stopped:
            if self._due > now:
                self._call_later(self._due - monotonic(), self._take_turns)
                return
            self._due, self._room = self._due + self._period, self._room - 1
            self._send()
            self._on_arrival(self._arrived)

    def _arrived(self) -> None:
        self._room += 1
        if self._room == 1:
            self._take_turns()
