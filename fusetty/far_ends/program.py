"""Whether a program has the port open, and has had the time to set it up."""

from collections.abc import Callable
from functools import partial

from fusetty.traces.file import Event

# What arrives just after an open is echoed, or flushed by the program's set-up.
_UNTIL_SETTINGS = 0.5  # seconds, for a port that still echoes
_UNTIL_FLUSH = 0.05


class Program:
    """Times are the simulation's."""

    def __init__(self, call_later: Callable[[float, Callable[[], object]], None]) -> None:
        self._call_later = call_later
        self.is_open = False
        self.opens, self.opened_at = 0, 0.0
        self.ready_at: float | None = None  # None until it is ready
        self._awaits_settings = False
        self._expected_at: float | None = None

    def see(self, event: Event) -> None:
        name, time = event["event"], event["time"]
        if name == "open" or (name == "hello" and event["open"]):
            self.is_open, self.opens, self.opened_at = True, self.opens + 1, time
            self._awaits_settings = name == "open"
            if name == "hello":
                self.ready_at = time
            else:
                echoes = "echo" in event["settings"].split()
                self._expect(time, _UNTIL_SETTINGS if echoes else _UNTIL_FLUSH)
        elif name == "close":
            self.is_open, self.ready_at, self._expected_at = False, None, None
        elif self.is_open and self.ready_at is None:
            if name == "data":
                self.ready_at = time
            elif name == "settings" and self._awaits_settings:
                self._awaits_settings = False
                self._expect(time, _UNTIL_FLUSH)

    def _expect(self, time: float, seconds: float) -> None:
        self._expected_at = time + seconds
        self._call_later(seconds, partial(self._become_ready, self._expected_at))

    def _become_ready(self, time: float) -> None:
        if self.ready_at is None and time == self._expected_at:
            self.ready_at = time
