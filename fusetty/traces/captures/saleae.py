"""The CSV files that Saleae's Logic 1 and 2 export from an Async Serial analyzer."""

import functools
import math
import re
from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import NamedTuple

from fusetty.errors import Error
from fusetty.model.framing import LineError
from fusetty.model.text import quote, unknown
from fusetty.traces.event import LATEST_TIME, Event
from fusetty.traces.lines import is_blank
from fusetty.traces.spool import Spool

Row = tuple[float, str, int | str, str | None]  # time, analyzer, byte or lone digit, error

_SEPARATORS = ",;\t|"
_MOST_ANALYZERS = 100
_LAYOUTS = (  # the headings of the time, the value and the analyzer, and one that must be there
    ("time [s]", "value", "", "framing error"),  # one analyzer's own export
    ("time [s]", "decoded protocol result", "analyzer name", "time [s]"),  # Logic 1's list
    ("start_time", "data", "name", "duration"),  # Logic 2's table
)
_NAMED = {"COMMA": ",", "' '": " ", "\\\\": "\\"} | {
    f"\\{letter}": character
    for letter, character in zip("0abtnvfr", "\0\a\b\t\n\v\f\r", strict=True)
}
_NUMBERS = {
    16: re.compile(r"(?:0[xX]|\\x)([0-9A-Fa-f]{1,16})"),
    2: re.compile(r"0b *([01][01 ]{0,80})"),
    10: re.compile(r"'?([0-9]{1,20})'|([0-9]{2,20})"),
}


class _Layout(NamedTuple):
    separator: str
    headings: list[str]
    time: str
    value: str
    analyzer: str


def recognises(head: list[str]) -> bool:
    return any(map(_layout, head))


def events(lines: Iterable[str], rx: str | None = None) -> Iterator[Event]:
    """Only the whole file tells the radix and the directions, so its rows are spooled."""
    survey = _Survey()
    rows = Spool(survey.rows(iter(lines)))
    directions = survey.directions(rx)
    digits_are_text = survey.digits_are_text()
    origin = min(survey.earliest, 0)  # what came before the trigger has a negative time
    for time, analyzer, value, error in rows:
        if analyzer not in directions:
            continue
        if isinstance(value, str):
            value = ord(value) if digits_are_text else int(value)
        event: Event = {"time": round(time - origin, 9), "event": directions[analyzer]}
        if error == LineError.FRAMING.value and not value:
            error = LineError.BREAK.value
        if error and directions[analyzer] == "rx":
            event |= {"event": "error", "kind": error}
        if error == LineError.BREAK.value and directions[analyzer] == "tx":
            yield from (event | {"event": "break", "value": level} for level in (1, 0))
        else:
            yield event | {"data": f"{value:02x}"}


class _Survey:
    """Reads the rows, and notes what they say about the file as a whole."""

    def __init__(self) -> None:
        self.earliest = math.inf
        self._is_serial: dict[str, bool] = {}  # by analyzer
        self._latest: dict[str, float] = {}
        self._spellings: set[str] = set()
        self._first_date: datetime | None = None

    def rows(self, lines: Iterator[str]) -> Iterator[Row]:
        layout = next(filter(None, map(_layout, lines)))
        for row in _records(lines, layout):
            analyzer = row.get(layout.analyzer, "").strip()
            is_serial = row.get("type", "data").strip().lower() == "data"  # I2C has other types too
            self._is_serial[analyzer] = is_serial = is_serial and self._is_serial.get(
                analyzer, True
            )
            if len(self._is_serial) > _MOST_ANALYZERS:
                raise Error(f"it names over {_MOST_ANALYZERS} analyzers; export it again")
            if is_serial:
                time, value = self._time(row[layout.time].strip()), row[layout.value]
                spelling, byte, error = _value(value)
                self._spellings.add(spelling)
                if time < self._latest.get(analyzer, time):
                    raise Error("the time goes backwards; give one capture, in the order of time")
                self.earliest, self._latest[analyzer] = min(self.earliest, time), time
                yield time, analyzer, byte, error or _error(row)

    def directions(self, rx: str | None) -> dict[str, str]:
        names = [name for name, is_serial in self._is_serial.items() if is_serial]
        if not names:
            raise Error("it holds no serial data; export an Async Serial analyzer")
        listed = " and ".join(map(quote, names[:5]))
        if len(names) > 2:
            raise Error(f"it holds the analyzers {listed}; export only the two of one port")
        if rx is None and len(names) == 2:
            raise Error(
                f"it does not say which of {listed} is the device; "
                "name the one whose bytes the port receives with --rx, or rx= in Python"
            )
        if rx is not None and rx not in names:
            raise unknown("analyzer", rx, filter(None, names))
        return {name: "rx" if rx in (None, name) else "tx" for name in names}

    def digits_are_text(self) -> bool:
        radixes = self._spellings & {"text", "decimal"}
        if len(radixes) == 2:
            raise Error("its values mix ASCII and decimal; export it again in hex")
        if "digit" in self._spellings and not radixes:
            raise Error("its lone digits could be ASCII or decimal; export it again in hex")
        return "text" in radixes

    def _time(self, cell: str) -> float:
        try:
            if ":" in cell:
                date = datetime.fromisoformat(cell)
                self._first_date = self._first_date or date
                time = (date - self._first_date).total_seconds()
            else:
                time = float(cell.replace(",", "."))
        except (ValueError, TypeError):
            time = math.nan
        if not abs(time) <= LATEST_TIME / 2:
            raise Error(f"the time is {quote(cell)}, which is not a number of seconds")
        return time


def _layout(line: str) -> _Layout | None:
    for separator in _SEPARATORS:
        headings = [
            " ".join(cell.strip(' "\r\n').lower().split()) for cell in line.split(separator)
        ]
        for time, value, analyzer, other in _LAYOUTS:
            if {time, value, other} <= set(headings):
                return _Layout(separator, headings, time, value, analyzer)
    return None


def _records(lines: Iterator[str], layout: _Layout) -> Iterator[dict[str, str]]:
    """The csv module will not do: Logic writes a quote, or a line end in quotes, as it is."""
    separator, headings = re.escape(layout.separator), layout.headings
    cell = re.compile(f'(?: *"((?:[^"]|"")*)" *|([^{separator}]*)){separator}')
    place = headings.index(layout.value)
    needed = max(place, headings.index(layout.time)) + 1
    for line in lines:
        if is_blank(line):
            continue
        if "duration" in headings and line.rstrip("\r\n").endswith(layout.separator + '"'):
            end = "\\n" if line.endswith("\n") else "\\r"
            line = line.rstrip("\r\n") + end + next(filter(str.strip, lines), "")
        found = cell.findall(line.rstrip("\r\n") + layout.separator)
        cells = [bare or quoted.replace('""', '"') for quoted, bare in found]
        if len(cells) < needed:
            raise Error(f"{quote(line.strip())} has too few columns; remove it if it was cut short")
        if len(cells) > len(headings) and cells[place : place + 2] == ["", ""]:
            cells[place : place + 2] = [layout.separator]
        if cells[place].strip().lower() != layout.value:  # the heading may be repeated
            yield dict(zip(headings, cells, strict=False))


@functools.lru_cache(maxsize=1024)
def _value(cell: str) -> tuple[str, int | str, str | None]:
    """How the cell is spelled, its byte, and any error that it names."""
    text, error = cell.strip() or cell[:1], None
    if noted := re.fullmatch(r"(.+) \((framing|parity) error[a-z &]*\)", text):
        text, error = noted[1], "parity" if "parity" in text else "framing"
    if both := re.fullmatch(r".*\((0x[0-9A-Fa-f]+)\)", text):  # ASCII and hex
        text = both[1]
    text = '"' if text == '"""' else _NAMED.get(text, text)
    if len(text) == 1 and text.isascii():
        return ("digit", text, error) if text.isdigit() else ("text", ord(text), error)
    for radix, pattern in _NUMBERS.items():
        if number := pattern.fullmatch(text):
            byte = int(number[number.lastindex or 0].replace(" ", ""), radix)
            if byte > 0xFF:
                raise Error(f"the value {quote(cell)} has over 8 bits, which no port carries")
            is_escape = text.startswith("\\") or text.endswith("'")
            return "text" if is_escape else "decimal" if radix == 10 else "prefixed", byte, error
    raise Error(f"the value {quote(cell)} is not one byte; export it again in hex")


def _error(row: dict[str, str]) -> str | None:
    for kind in ("parity", "framing"):
        if row.get(f"{kind} error", "").strip() or kind in row.get("error", "").lower():
            return kind
    return None
