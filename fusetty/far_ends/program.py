"""Whether a program has the port open, has had the time to set it up, and has done so rightly."""

from collections.abc import Callable
from functools import partial

from fusetty.traces.file import Event

# What arrives just after an open is echoed, or flushed by the program's set-up.
_UNTIL_SETTINGS = 0.5  # seconds, for a port that still echoes
_UNTIL_FLUSH = 0.05


class Program:
    """Times are the simulation's."""

    def __init__(
        self,
        call_later: Callable[[float, Callable[[], object]], None],
        on_ready: Callable[[], object],
    ) -> None:
        self._call_later, self._on_ready = call_later, on_ready
        self.is_open = False
        self.opens, self.opened_at = 0, 0.0
        self.ready_at: float | None = None  # None until it is ready
        self._awaits_settings = False
        self._expected_at: float | None = None
        self._mismatches: dict[str, Event] = {}  # by the program's format
        self._early: Event | None = None  # a mismatch from before the program's first settings

    def see(self, event: Event) -> None:
        """Follow the events of a far end's connection."""
        name, time = event["event"], event["time"]
        self._note_mismatch(event)
        if name == "open" or (name == "hello" and event["open"]):
            self.is_open, self.opens, self.opened_at = True, self.opens + 1, time
            self._awaits_settings = name == "open"
            if name == "hello":
                self._become_ready(time)
            else:
                echoes = "echo" in event["settings"].split()
                self._expect(time, _UNTIL_SETTINGS if echoes else _UNTIL_FLUSH)
        elif name == "close":
            self.is_open, self.ready_at, self._expected_at = False, None, None
        elif self.is_open and self.ready_at is None:
            if name == "data":
                self._become_ready(time)
            elif name == "settings" and self._awaits_settings:
                self._awaits_settings = False
                self._expect(time, _UNTIL_FLUSH)

    def mismatches(self) -> list[Event]:
        """One for each format in which the program exchanged data with a far end in another."""
        early = {self._early["format"]: self._early} if self._early else {}
        return list((self._mismatches | early).values())

    def _note_mismatch(self, event: Event) -> None:
        """What a device sends between an open and the set-up meets the old format, blamelessly."""
        name, early = event["event"], self._early
        if name == "mismatch" and event["direction"] == "rx" and self._awaits_settings:
            self._early = event
        elif name == "mismatch":
            self._mismatches.setdefault(event["format"], event)
        elif early and name in ("settings", "close"):
            self._early = None
            if event.get("format", early["format"]) == early["format"]:
                self._mismatches.setdefault(early["format"], early)

    def _expect(self, time: float, seconds: float) -> None:
        self._expected_at = time + seconds
        self._call_later(seconds, partial(self._stop_waiting, self._expected_at))

    def _stop_waiting(self, time: float) -> None:
        if self.ready_at is None and time == self._expected_at:
            self._become_ready(time)

    def _become_ready(self, time: float) -> None:
        self.ready_at, self._awaits_settings = time, False
        self._on_ready()
