"""The timestamps that loggers put before a line."""

import contextlib
import re
from datetime import date

_DAY = 86400
_CLOCK = re.compile(
    r"(?:(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)[T _,;:\t-]{1,3}|(?<![\d:.]))"
    r"(?P<hour>[01]?\d|2[0-3]):(?P<minute>[0-5]\d):(?P<second>[0-5]\d|60)"
    r"(?:[.,:](?P<fraction>\d{3},\d{3}(?!\d)|\d{1,9}))?(?![\d:][\d:])"
)
_NUMBER = r"(?P<number>\d{1,13}(?:[.,](?P<fraction>\d{1,9}))?)"
_COUNTS = [  # each with the seconds in its unit
    (re.compile(pattern), unit)
    for pattern, unit in (
        (rf"(?<![\w.])\+{_NUMBER} ?ms\b", 0.001),
        (rf"(?<![\w.])\+(?=\d+\.\d){_NUMBER}", 1),
        (rf"^\W*{_NUMBER} ?ms\b", 0.001),
        (rf"^\W*(?:[EWIDV] \(|(?=1\d{{12}}\b)){_NUMBER}\b", 0.001),  # ESP-IDF's, or Unix time
        (rf"(?:^\W*|[\[(] *|\bt(?:ime|s)?=)(?=\d+[.,]\d+(?![\d.])|1\d{{9}}\b){_NUMBER}", 1),
        (rf"^[A-Za-z]+:? +(?=\d+\.\d+[\s:]){_NUMBER}", 1),
    )
]


class LogClock:
    """`now` is seconds since the first timestamp. It never runs backwards."""

    def __init__(self) -> None:
        self.now = 0.0
        self.is_coarse = False  # the last timestamp was in whole seconds
        self._last: tuple[object, float] | None = None  # a kind of timestamp, and its value

    def read(self, text: str) -> bool:
        """Move on to the time in this start of a line. False if there is none."""
        if match := _CLOCK.search(text):
            fraction = (match["fraction"] or "").replace(",", "")
            seconds = int(match["hour"]) * 3600 + int(match["minute"]) * 60 + int(match["second"])
            day = _day(match)
            self.is_coarse = not fraction
            self._move(bool(day), day * _DAY + seconds, float(f"0.{fraction}"), wraps=not day)
            return True
        for pattern, unit in _COUNTS:
            if match := pattern.search(text):
                value = float(match["number"].replace(",", ".")) * unit
                self.is_coarse = unit == 1 and not match["fraction"]
                if match[0].startswith("+"):
                    self.now += value
                else:
                    self._move(unit, int(value), value % 1, wraps=False)
                return True
        return False

    def _move(self, kind: object, whole: int, fraction: float, wraps: bool) -> None:
        kind, value = repr(kind), whole + fraction
        if self._last and self._last[0] == kind:
            step = value - self._last[1]
            step = (step + _DAY / 2) % _DAY - _DAY / 2 if wraps else step
            if -1 < step < 0:
                return  # threads write their lines a little out of order
            self.now += max(0, step)
        self._last = kind, value


def _day(match: re.Match[str]) -> int:
    """Days since 2000, which keeps microseconds within a float's precision. 0 if it has no date."""
    with contextlib.suppress(TypeError, ValueError):
        return (date(*map(int, match.group("year", "month", "day"))) - date(1999, 12, 31)).days
    return 0
