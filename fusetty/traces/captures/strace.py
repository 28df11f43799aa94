"""strace's record of a program, from which the reads and writes of one open file are taken."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from fusetty.errors import Error
from fusetty.traces.captures.doubts import Unread
from fusetty.traces.captures.log_events import LogEntry, LogEvents
from fusetty.traces.captures.spellings import unescape
from fusetty.traces.captures.strace_files import OpenFiles
from fusetty.traces.captures.timestamps import LogClock
from fusetty.traces.spool import Spool

_LINE = re.compile(
    r"\s*+(?:(?:\[pid +)?(?P<pid>\d{1,7})(?:<[^>]*>)?\]? )?"  # -f, and -Y's name
    r"\s*+(?P<time>\d[\d:.]*[:.]\d+ |\d{10} )?(?:\(\+ *[\d.]+\) )?"  # -t, -r, or both
    r"(?:\[ *\d+\] )?(?:\[[0-9a-f?]{8,16}\] )?"  # -n and -i
    r"(?:<\.\.\. \w+ resumed> ?(?P<resumed>.*)|(?P<call>[a-z_0-9]+\(.*)|(?P<end>\+\+\+ )|--- )"
)
_CALL = re.compile(r"(?P<name>\w+)\((?P<arguments>.*)\) += (?P<result>-?\d+|\?)(?P<notes>[^=]*)$")
_STRING = re.compile(r'"((?>(?:[^"\\]++|\\.)*))"')
_DURATION = re.compile(r"<(\d+\.\d+)>$")
_DUMP = re.compile(r"\s*\| [0-9a-f]{5,}  ((?:[0-9a-f]{2}  ?){1,16})")  # from -e read= or -e write=
_NOTICE = re.compile(r"\S*?strace: Process \d+ [ad][te]tached$")  # it may cut a line in two
_UNFINISHED = " <unfinished ...>"
_DIRECTIONS = dict.fromkeys(("read", "readv", "preadv2"), "rx")
_DIRECTIONS |= dict.fromkeys(("write", "writev", "pwritev2"), "tx")
_UNSHOWN = ("sendfile", "sendfile64", "splice")  # they move bytes that strace does not show
_BROKEN = re.compile(r"\b(?:read|write)v?\((?=\d)")


class _Transfer(NamedTuple):
    number: int  # of its line
    file: int
    direction: str = ""  # none if the line could not be read
    time: float = 0
    size: int = 0
    data: bytes = b""
    line: str = ""


def recognises(line: str) -> bool:
    """Whether this one line is a system call."""
    match = _LINE.match(line)
    return bool(match and match["call"] and _CALL.match(match["call"]))


def read(lines: Iterable[str], only: str | None) -> LogEvents:
    """`only` is the number or the path of the descriptor."""
    unread = Unread()
    log = LogEvents(lines, lambda numbered: _entries(numbered, only, unread))
    log.doubt = str(unread)
    return log


def _entries(
    lines: Iterable[tuple[int, str]], only: str | None, unread: Unread
) -> Iterator[LogEntry]:
    files = OpenFiles()
    transfers = Spool(map(tuple, _with_dumps(_Calls(files).transfers(lines))))
    chosen = files.choose(only)
    for each in map(_Transfer._make, transfers):
        if not (file := chosen.get(each.file)):
            continue
        if not each.direction:
            unread.add(each.number, each.line)
        elif each.data.startswith(b"\x7fELF") and not file.path:
            raise Error(f"descriptor {file} was used for files too; run strace with -y")
        elif len(each.data) < each.size:
            raise Error(f"strace has cut line {each.number} short; run it with -s 65536")
        else:
            yield LogEntry(each.time, each.direction, each.data[: each.size])


def _with_dumps(items: Iterable[_Transfer | bytes]) -> Iterator[_Transfer]:
    """A dump has all the bytes, where the call's own line may have only the first."""
    held, dump = None, bytearray()
    for item in items:
        if isinstance(item, bytes):
            dump += item
            continue
        if held:
            yield held._replace(data=bytes(dump)) if len(dump) == held.size else held
        held, dump = item, bytearray()
    if held:
        yield held._replace(data=bytes(dump)) if len(dump) == held.size else held


class _Calls:
    def __init__(self, files: OpenFiles) -> None:
        self._files, self._clock = files, LogClock()
        self._unfinished: dict[str, str] = {}  # by thread
        self._thread = ""

    def transfers(self, lines: Iterable[tuple[int, str]]) -> Iterator[_Transfer | bytes]:
        """A call that another thread interrupted is given where it ends."""
        start = ""
        for number, line in lines:
            start, line = "", start + line
            if line.endswith("tached") and (notice := _NOTICE.search(line, len(line) - 40)):
                start = line[: line.rindex("strace: ", notice.start())]
            elif dump := _DUMP.match(line):
                yield bytes.fromhex(dump[1])
            elif match := _LINE.match(line):
                yield from self._line(number, match)
            else:
                yield from self._broken(number, line)

    def _line(self, number: int, match: re.Match[str]) -> Iterator[_Transfer]:
        stamp = match["time"] or ""
        self._clock.read(f"+{stamp}" if re.match(r"\d{1,6}\.", stamp) else stamp)  # -r
        thread = self._thread = self._files.thread(match["pid"] or "", match["resumed"] is not None)
        text = match["call"] or ""
        if match["end"]:
            self._files.end(thread)
        elif match["resumed"] is not None:
            text = self._unfinished.pop(thread, "") + match["resumed"]
        if text.endswith(_UNFINISHED):
            self._unfinished[thread] = text.removesuffix(_UNFINISHED)
            self._files.begin(thread, text)
        elif not (call := _CALL.match(text)):
            yield from self._broken(number, text)
        elif call["result"] != "?" and (result := int(call["result"])) >= 0:
            name, arguments = call["name"], call["arguments"]
            strings = (unescape(text, names=False) for text in _STRING.findall(arguments))
            if (direction := _DIRECTIONS.get(name)) and result:
                has_waited = match["call"] and direction == "rx"
                duration = _DURATION.search(call["notes"]) if has_waited else None
                time = self._clock.now + (float(duration[1]) if duration else 0)
                if file := self._files.use(thread, arguments):
                    yield _Transfer(number, file.index, direction, time, result, b"".join(strings))
            elif name in _UNSHOWN and result:
                for argument in arguments.split(", ")[: 3 if name == "splice" else 2]:
                    if file := self._files.find(thread, argument):
                        yield _Transfer(number, file.index, line=text)
            else:
                self._files.follow(thread, name, arguments, result, next(strings, b""))

    def _broken(self, number: int, text: str) -> Iterator[_Transfer]:
        """The program's own output may have cut a line. A read that never ended has no data."""
        match = _BROKEN.search(text)
        if match and '"' in text and (file := self._files.find(self._thread, text[match.end() :])):
            yield _Transfer(number, file.index, line=text)
