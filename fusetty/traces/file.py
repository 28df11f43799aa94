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
from fusetty.traces import recording
from fusetty.traces.captures import (
    debug_log,
    nmea,
    pcap,
    pymodbus,
    reserial,
    saleae,
    spy,
    strace,
    suggestion,
    umockdev,
    usb,
)
from fusetty.traces.captures.log_events import LogEvents, clean
from fusetty.traces.event import LATEST_TIME
from fusetty.traces.event import Event as Event
from fusetty.traces.lines import Lines

VERSION = 1
_UNKNOWN = (
    "it is not a recording that fusetty reads; give a trace from 'fusetty trace --save', "
    "a Saleae Async Serial CSV, an NMEA log or a umockdev script, a capture of USB, or a "
    "log with lines such as 'TX: 01 0a'. --raw plays any file as it is"
)
_USERS = dict.fromkeys(("only", "allow_skipped"), "a log of a program")
_USERS |= {"rx": "a Saleae CSV or a debug log", "data": "a debug log", "pattern": "a debug log"}
_FLAGS = ("raw", "allow_skipped")
_BINARY = re.compile("[\0-\x06\udc80-\udcff]")
_TRACE = re.compile(r'\{(?:.*"(?:fusetty_trace|event)"|(?!.*\}$).*"time")')  # or a line cut short
_BLOCK = 1 << 15  # bytes


class Header(NamedTuple):
    port: str
    lines: dict[str, int]  # the levels when the trace began
    capture: bool = False  # another tool made it, and knew nothing of the port's life
    summary: str | None = None  # for a program's log, how many of its lines were used
    remedy: str | None = None  # if some of that log's data may be missing, what the user can do
    path: str = ""
    lacks_replies: bool = False
    is_recording: bool = False  # `fusetty record` made it

    def report(self) -> str | None:
        """The summary, with the remedy for what may be missing."""
        return f"{self.summary}; {self.remedy}" if self.remedy else self.summary

    def require_whole(self) -> None:
        """Raise Error if lines that look like data were skipped, unless the user allows that."""
        if self.remedy:
            raise Error(f"{self.path}: {self.report()}")

    def line(self) -> str:
        return json.dumps({"fusetty_trace": VERSION, "port": self.port, "lines": self.lines}) + "\n"


_CAPTURE = Header("port", {}, capture=True)


class Hints(NamedTuple):
    """What the user says of a capture, where its content does not tell. See docs/captures.md."""

    rx: str | None = None
    only: str | None = None
    data: str | None = None
    raw: bool = False
    pattern: str | None = None
    allow_skipped: bool = False

    def refuse_all_but(self, kind: str, *names: str) -> None:
        """An option that this kind of file has no use for is a mistake."""
        for name, value in self._asdict().items():
            if value not in (None, False) and name not in names:
                raise Error(
                    f"it is {kind}, not {_USERS[name]}; leave out --{name.replace('_', '-')}"
                )


def load(path: PathLike, **hints: Any) -> tuple[Header, Iterator[Event]]:
    """The format is told by the content. The keywords are those of Hints.

    A trace with no header is taken to be a plain copy of ctl/NAME/trace.
    """
    for name, value in hints.items():
        if not (isinstance(value, bool) if name in _FLAGS else isinstance(value, str | None)):
            raise Error(f"{name} is {quote(value)}; use {'True' if name in _FLAGS else 'a string'}")
    records = _records(path, Hints(**hints))
    start = list(itertools.islice(records, 2))  # so that a file that is refused is refused here
    if not start:
        raise Error(f"{path} is empty; save a trace with 'fusetty trace PORT --save FILE'")
    header = start[0] if isinstance(start[0], Header) else Header("port", {})
    if header.remedy:
        header = header._replace(path=str(path))
    return header, (r for r in itertools.chain(start, records) if isinstance(r, dict))


def _records(path: PathLike, hints: Hints) -> Iterator[Header | Event]:
    lines = None
    try:
        with cast("io.BufferedReader", open(path, "rb", _BLOCK)) as file:
            if hints.raw:
                yield from _read_raw(file, hints)
            elif pcap.recognises(file.peek()):
                hints.refuse_all_but("a capture of USB", "only", "data", "allow_skipped")
                yield from _with_header(pcap.read(file, hints.only, hints.data), hints)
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
    if hints.pattern is not None:
        return _read_debug_log(lines, hints)
    if not lines.head:
        raise Error(_UNKNOWN)
    if recording.recognises(lines.head):
        hints.refuse_all_but("a recording of fusetty's")
        return _read_recording(lines)
    if saleae.recognises(lines.head):
        hints.refuse_all_but("a Saleae CSV", "rx")
        return itertools.chain([_CAPTURE], saleae.events(lines, hints.rx))
    if _TRACE.match(lines.head[0]):
        hints.refuse_all_but("a trace")
        return (_record(line) for line in lines if line.strip())
    if reserial.recognises(list(itertools.islice(lines.preview(), 20))):
        hints.refuse_all_but("pytest-reserial's file", "only", "allow_skipped")
        return _with_header(reserial.read(map(str.strip, lines), hints.only), hints)
    if umockdev.recognises(lines.head):
        hints.refuse_all_but("a umockdev script")
        return itertools.chain([_CAPTURE], umockdev.events(lines))
    is_nmea = nmea.recognises(lines.head) and not any(map(debug_log.is_request, lines.head))
    if is_nmea or nmea.recognises_packets(lines.start):
        hints.refuse_all_but("a GNSS receiver's log")
        return itertools.chain([_CAPTURE], nmea.events(lines))
    return _read_log(lines, hints)


def _read_recording(lines: Lines) -> Iterator[Header | Event]:
    """The levels that it begins with go in the header, so that they are set before any open."""
    events, levels, first = recording.events(lines), {}, []
    for event in events:
        if event["time"] or event["event"] not in abi.INPUT_LINES:
            first = [event]
            break
        levels[event["event"]] = event["value"]
    yield Header("port", levels, is_recording=True)
    yield from itertools.chain(first, events)


def _read_log(lines: Lines, hints: Hints) -> Iterable[Header | Event]:
    head, text = list(map(clean, lines.head)), map(clean, lines)
    if 2 * sum(len(_BINARY.findall(line)) > 1 + len(line) / 20 for line in head) > len(head):
        raise Error(_UNKNOWN)
    is_plain = hints._replace(allow_skipped=False) == Hints()
    is_strace = any(map(strace.recognises, head))
    start = list(map(clean, lines.preview()))
    if is_plain and pymodbus.recognises(start):
        return _with_header(pymodbus.read(text), hints)
    if is_plain and any(map(spy.recognises, start)):
        return _with_header(spy.read(text), hints)
    for line in start:
        if is_strace or strace.recognises(line):
            hints.refuse_all_but("strace's output", "only", "allow_skipped")
            return _with_header(strace.read(text, hints.only), hints)
        if usb.recognises(line):
            hints.refuse_all_but("usbmon's text", "only", "data", "allow_skipped")
            return _with_header(usb.read_text(text, hints.only, hints.data), hints)
        if debug_log.recognises(line):
            return _read_debug_log(lines, hints)
    raise Error(_UNKNOWN + suggestion.suggest(start, hints.data))


def _read_debug_log(lines: Lines, hints: Hints) -> Iterable[Header | Event]:
    reader = debug_log.DebugLog(hints.rx, hints.only, hints.data, hints.pattern)
    is_guess = hints.pattern is None and not hints.only and not hints.rx
    start = list(map(clean, itertools.islice(lines.preview(), suggestion.SAMPLE * is_guess)))
    try:
        log = reader.read(map(clean, lines))
    except Error as error:
        raise Error(f"{error}{suggestion.suggest(start, hints.data)}") from None
    return _with_header(log, hints, log.doubt and suggestion.suggest(start, hints.data))


def _with_header(log: LogEvents, hints: Hints, advice: str = "") -> Iterable[Header | Event]:
    header = _CAPTURE._replace(summary=log.summary(), lacks_replies=log.lacks_replies)
    if log.doubt and not hints.allow_skipped:
        remedy = "give --allow-skipped (allow_skipped=True in Python) to use it as it was read"
        header = header._replace(remedy=remedy + advice)
    return itertools.chain([header], log)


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
