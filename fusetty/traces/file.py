"""Recordings in files: other tools' captures, and saved traces.

A saved trace is a header line that holds the format version, then ctl/NAME/trace's own lines.
"""

import io
import itertools
import json
import os
import re
import stat
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, cast

from fusetty.errors import Error
from fusetty.model import abi
from fusetty.model.config.options import PathLike
from fusetty.model.framing import Framing
from fusetty.model.text import quote
from fusetty.traces.captures import debug_log, nmea, saleae, strace, umockdev
from fusetty.traces.captures.log_events import LogEvents
from fusetty.traces.event import LATEST_TIME
from fusetty.traces.event import Event as Event
from fusetty.traces.lines import Lines

VERSION = 1
_UNKNOWN = (
    "it is not a recording that fusetty reads; give a trace from 'fusetty trace --save', "
    "a Saleae Async Serial CSV, an NMEA log or a umockdev script, or a log with lines such as "
    "'TX: 01 0a'. --raw plays any file as it is"
)
_USERS = {"rx": "a Saleae CSV or a debug log", "only": "a log of a program", "data": "a debug log"}
_BLOCK = 1 << 15  # bytes


class Header(NamedTuple):
    port: str
    lines: dict[str, int]  # the levels when the trace began
    capture: bool = False  # another tool made it, and knew nothing of the port's life
    summary: str | None = None  # for a program's log, how many of its lines were used

    def line(self) -> str:
        return json.dumps({"fusetty_trace": VERSION, "port": self.port, "lines": self.lines}) + "\n"


_CAPTURE = Header("port", {}, capture=True)


class Hints(NamedTuple):
    """What the user says of a capture, where its content does not tell. See docs/captures.md."""

    rx: str | None = None
    only: str | None = None
    data: str | None = None
    raw: bool = False

    def refuse_all_but(self, kind: str, *names: str) -> None:
        """An option that this kind of file has no use for is a mistake."""
        for name, value in self._asdict().items():
            if value not in (None, False) and name not in names:
                raise Error(f"it is {kind}, not {_USERS[name]}; leave out --{name}")


def load(path: PathLike, **hints: Any) -> tuple[Header, Iterator[Event]]:
    """The format is told by the content. The keywords are those of Hints.

    A trace with no header is taken to be a plain copy of ctl/NAME/trace.
    """
    for name, value in hints.items():
        if not (isinstance(value, bool) if name == "raw" else isinstance(value, str | None)):
            raise Error(f"{name} is {quote(value)}; use {'True' if name == 'raw' else 'a string'}")
    records = _records(path, Hints(**hints))
    start = list(itertools.islice(records, 2))  # so that a file that is refused is refused here
    if not start:
        raise Error(f"{path} is empty; save a trace with 'fusetty trace PORT --save FILE'")
    header = start[0] if isinstance(start[0], Header) else Header("port", {})
    return header, (r for r in itertools.chain(start, records) if isinstance(r, dict))


def _records(path: PathLike, hints: Hints) -> Iterator[Header | Event]:
    lines = None
    try:
        with cast("io.BufferedReader", open(path, "rb", _BLOCK)) as file:
            if hints.raw:
                yield from _read_raw(file, hints)
            elif not (lines := Lines(file)).is_empty:
                yield from _read(lines, hints)
    except OSError as error:
        raise Error(f"{path}: {error.strerror}; check the path of the recording") from None
    except UnicodeError:
        raise Error(f"{path}: {_UNKNOWN}") from None
    except Error as error:
        place = f", line {lines.number}" if lines and lines.number else ""
        raise Error(f"{path}{place}: {error}") from None


def _read_raw(file: io.BufferedReader, hints: Hints) -> Iterator[Header | Event]:
    hints.refuse_all_but("to be played as it is", "raw")
    if not stat.S_ISREG(mode := os.fstat(file.fileno()).st_mode) and not stat.S_ISFIFO(mode):
        raise Error("it is a device, which may never end; use 'fusetty attach' for that")
    if file.peek():
        yield _CAPTURE
    while block := file.read(_BLOCK):
        yield {"time": 0, "event": "rx", "data": block.hex()}


def _read(lines: Lines, hints: Hints) -> Iterable[Header | Event]:
    if not lines.head:
        raise Error(_UNKNOWN)
    if saleae.recognises(lines.head):
        hints.refuse_all_but("a Saleae CSV", "rx")
        return itertools.chain([_CAPTURE], saleae.events(lines, hints.rx))
    if lines.head[0].startswith("{") and re.search('"(fusetty_trace|time|event)"', lines.head[0]):
        hints.refuse_all_but("a trace")
        return (_record(line) for line in lines if line.strip())
    if umockdev.recognises(lines.head):
        hints.refuse_all_but("a umockdev script")
        return itertools.chain([_CAPTURE], umockdev.events(lines))
    if nmea.recognises(lines.head) or nmea.recognises_packets(lines.start):
        hints.refuse_all_but("a GNSS receiver's log")
        return itertools.chain([_CAPTURE], nmea.events(lines))
    log = _read_log(lines, hints)
    return itertools.chain([_CAPTURE._replace(summary=log.summary)], log)


def _read_log(lines: Lines, hints: Hints) -> LogEvents:
    is_strace = any(map(strace.recognises, lines.head))
    for line in lines.preview() if "\0" not in "".join(lines.head) else ():
        if is_strace or strace.recognises(line):
            hints.refuse_all_but("strace's output", "only")
            return strace.read(lines, hints.only)
        if debug_log.recognises(line):
            return debug_log.read(lines, hints.rx, hints.only, hints.data)
    raise Error(_UNKNOWN)


def _record(line: str) -> Header | Event:
    try:
        record = json.loads(line.encode())
    except UnicodeError:
        raise Error("it is not UTF-8 text; save it as UTF-8") from None
    except (ValueError, RecursionError):
        record = None
    if not isinstance(record, dict):
        raise Error("it is not a JSON object; remove the line if it was cut short")
    return _header(record) if "fusetty_trace" in record else _event(record)


def _header(record: Event) -> Header:
    if not isinstance(version := record["fusetty_trace"], int | float):
        raise Error(f"the version is {quote(version)}, which is not a number")
    if version != VERSION:
        raise Error(f"this fusetty reads version {VERSION}, not {quote(version)}; upgrade it")
    port, lines = record.get("port", "port"), record.get("lines", {})
    if not isinstance(port, str) or not isinstance(lines, dict):
        raise Error("the header's port or lines are damaged")
    return Header(port, {name: int(lines[name] == 1) for name in abi.MODEM_LINES if name in lines})


def _event(event: Event) -> Event:
    """Unknown events and keys are kept: later releases may add some."""
    time, name = event.get("time"), event.get("event")
    if not isinstance(time, int | float) or not 0 <= time <= LATEST_TIME:
        raise Error(f"time is {quote(time)}, which is not a number of seconds")
    if not isinstance(name, str):
        raise Error(f"event is {quote(name)}, which is not a name")
    name = event["event"] = name.strip().lower()
    if name in (*abi.MODEM_LINES, "break") and event.get("value") not in (0, 1):
        raise Error(f"{name} is {quote(event.get('value'))}; use 0 or 1")
    data = event.get("data", None if name in ("tx", "rx") else "")
    if not isinstance(data, str) or len(data) % 2 or not re.fullmatch("[0-9a-fA-F]*", data):
        raise Error(f"data is {quote(data)}, which is not pairs of hex digits")
    if name in ("late", "underrun") and not isinstance(event.get("seconds", 0), int | float):
        raise Error(f"seconds is {quote(event['seconds'])}, which is not a number")
    if "format" in event:
        event["format"] = str(event["format"])
        Framing.parse(event["format"])
    return event
