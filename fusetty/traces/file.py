"""Recordings in files: other tools' captures, and saved traces.

A saved trace is a header line that holds the format version, then ctl/NAME/trace's own lines.
"""

import itertools
import json
import re
from collections.abc import Iterator
from typing import NamedTuple

from fusetty.errors import Error
from fusetty.model import abi
from fusetty.model.config.options import PathLike
from fusetty.model.framing import Framing
from fusetty.model.text import quote
from fusetty.traces.captures import nmea, saleae, umockdev
from fusetty.traces.event import LATEST_TIME
from fusetty.traces.event import Event as Event
from fusetty.traces.lines import Lines

VERSION = 1
_UNKNOWN = (
    "it is not a recording that fusetty reads; give a trace from 'fusetty trace --save', "
    "a Saleae Async Serial CSV, an NMEA log or a umockdev script"
)


class Header(NamedTuple):
    port: str
    lines: dict[str, int]  # the levels when the trace began
    capture: bool = False  # another tool made it, and knew nothing of the port's life

    def line(self) -> str:
        return json.dumps({"fusetty_trace": VERSION, "port": self.port, "lines": self.lines}) + "\n"


def load(path: PathLike, rx: str | None = None) -> tuple[Header, Iterator[Event]]:
    """The format is told by the content. `rx` names the Saleae analyzer that heard the device.

    A trace with no header is taken to be a plain copy of ctl/NAME/trace.
    """
    records = _records(path, rx)
    start = list(itertools.islice(records, 2))  # so that a file that is refused is refused here
    if not start:
        raise Error(f"{path} is empty; save a trace with 'fusetty trace PORT --save FILE'")
    header = start[0] if isinstance(start[0], Header) else Header("port", {})
    return header, (r for r in itertools.chain(start, records) if isinstance(r, dict))


def _records(path: PathLike, rx: str | None) -> Iterator[Header | Event]:
    lines = None
    try:
        with open(path, "rb") as file:
            lines = Lines(file)
            if not lines.is_empty:
                yield from _read(lines, rx)
    except OSError as error:
        raise Error(f"{path}: {error.strerror}; check the path of the recording") from None
    except UnicodeError:
        raise Error(f"{path}: {_UNKNOWN}") from None
    except Error as error:
        place = f", line {lines.number}" if lines and lines.number else ""
        raise Error(f"{path}{place}: {error}") from None


def _read(lines: Lines, rx: str | None) -> Iterator[Header | Event]:
    capture = [Header("port", {}, capture=True)]
    if not lines.head:
        raise Error(_UNKNOWN)
    if saleae.recognises(lines.head):
        return itertools.chain(capture, saleae.events(lines, rx))
    if rx is not None:
        raise Error("it is not a Saleae CSV, so it has no analyzers; leave out --rx")
    if lines.head[0].startswith("{") and re.search('"(fusetty_trace|time|event)"', lines.head[0]):
        return (_record(line) for line in lines if line.strip())
    for reader in (umockdev, nmea):
        if reader.recognises(lines.head):
            return itertools.chain(capture, reader.events(lines))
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
