"""The hex dump of pyserial's spy://, which also shows the modem lines that the program has read."""

import re
from collections.abc import Iterable, Iterator

from fusetty.traces.captures.doubts import Unread
from fusetty.traces.captures.log_events import LogEntry, LogEvents

_ROW = re.compile(r"\b(\d{6}\.\d{3}) ([TR]X)   [0-9A-F]{4,}  ((?:[0-9A-F]{2}(?:  ?|$)){1,16})")
_LEVEL = re.compile(r"\b\d{6}\.\d{3} (CTS|DSR|RI|CD) +(in)?active$")
_ANY_ROW = re.compile(r"\b\d{6}\.\d{3} [TR]X +(?! |<empty>)")


def recognises(line: str) -> bool:
    """Whether this one line is a row of the dump."""
    return bool(_ROW.search(line))


def read(lines: Iterable[str]) -> LogEvents:
    """The program's own output may stand between the rows."""
    unread = Unread()
    log = LogEvents(lines, lambda numbered: _entries(numbered, unread))
    log.doubt = str(unread)
    return log


def _entries(lines: Iterable[tuple[int, str]], unread: Unread) -> Iterator[LogEntry]:
    time, levels = 0.0, dict[str, bool]()
    for number, line in lines:
        if (row := _ROW.search(line)) and (data := _data(row, line[row.end() :])):
            time = float(row[1])
            yield LogEntry(time, row[2].lower(), data)
        elif level := _LEVEL.search(line):
            name, is_active = level[1].replace("CD", "DCD").lower(), not level[2]
            if levels.get(name) != is_active:  # it changed at some time since the last row
                levels[name] = is_active
                yield LogEntry(time, name, bytes([is_active]))
        elif _ANY_ROW.search(line):
            unread.add(number, line)


def _data(row: re.Match[str], column: str) -> bytes | None:
    """None if the column of text does not agree with it."""
    data = bytes.fromhex(row[3])
    shown = re.sub(r"[^ -~]", ".", data.decode("latin-1"))
    return data if column.strip() in ("", shown.strip()) else None
