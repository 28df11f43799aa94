"""strace's record of a program, from which the reads and writes of one descriptor are taken."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator

from fusetty.errors import Error
from fusetty.model.text import printable, unknown
from fusetty.traces.captures.log_events import Entry, LogEvents, clean
from fusetty.traces.captures.spellings import unescape
from fusetty.traces.captures.timestamps import LogClock
from fusetty.traces.spool import Spool

_LINE = re.compile(
    r"\s*(?:\[pid +(?P<pid>\d+)\] |(?P<first_pid>\d+) )?\s*(?P<time>\d[\d:.]*[:.]\d+ )?"
    r"(?:<\.\.\. \w+ resumed> ?(?P<resumed>.*)|(?P<call>[a-z_0-9]+\(.*))"
)
_CALL = re.compile(r"(?P<name>\w+)\((?P<arguments>.*)\) += (?P<result>-?\d+)(?P<notes>[^=]*)$")
_DESCRIPTOR = re.compile(r"(\d+)(?:<([^<>]*)[<>])?")  # -y adds the path
_STRING = re.compile(r'"((?>(?:[^"\\]++|\\.)*))"')
_DURATION = re.compile(r"<(\d+\.\d+)>$")
_UNFINISHED = " <unfinished ...>"
_PORT = re.compile(r"/(?:tty[A-Z0-9][A-Za-z]*\d*|dev/(?:serial[/\d].*|rfcomm\d+|cu\.[^/]*))$")
_DIRECTIONS = {"read": "rx", "readv": "rx", "write": "tx", "writev": "tx"}

Source = tuple[int, str]  # a descriptor, and its path if that is known
Call = tuple[int, float, str, Source, bytes, int]  # line, time, direction, source, data, its size


def recognises(line: str) -> bool:
    """Whether this one line is a system call."""
    match = _LINE.match(clean(line))
    return bool(match and match["call"] and _CALL.match(match["call"]))


def read(lines: Iterable[str], only: str | None) -> LogEvents:
    """`only` is the number or the path of the descriptor."""

    def entries(numbered: Iterable[tuple[int, str]]) -> Iterator[Entry]:
        survey = _Survey()
        return _entries(Spool(survey.calls(line for _, line in numbered)), survey.choose(only))

    return LogEvents(lines, entries)


class _Survey:
    def __init__(self) -> None:
        self.lines = 0
        self._sources: Counter[Source] = Counter()  # calls with data
        self._ports: set[Source] = set()
        self._paths: dict[tuple[str, int], str] = {}  # by the thread that opened it
        self._open_ports: dict[int, str] = {}  # which all threads and children share

    def calls(self, lines: Iterable[str]) -> Iterator[Call]:
        for number, pid, time, call in self._whole_calls(lines):
            name, arguments, result = call["name"], call["arguments"], int(call["result"])
            strings = (unescape(text, names=False) for text in _STRING.findall(arguments))
            if name.startswith("open") and result >= 0:
                path = self._paths[pid, result] = _path(next(strings, b""))
                if _PORT.search(path):
                    self._note_port((result, path))
            elif descriptor := _DESCRIPTOR.match(arguments):
                fd, shown = int(descriptor[1]), _path(unescape(descriptor[2] or ""))
                source = fd, shown or self._paths.get((pid, fd)) or self._open_ports.get(fd, "")
                if name == "close":
                    if self._paths.pop((pid, fd), None) == self._open_ports.get(fd):
                        self._open_ports.pop(fd, None)
                elif _PORT.search(shown) or (name == "ioctl" and fd > 2 and "TCSETS" in arguments):
                    self._note_port(source)
                if name in _DIRECTIONS and result > 0:
                    self._sources[source] += 1
                    yield number, time, _DIRECTIONS[name], source, b"".join(strings), result

    def choose(self, only: str | None) -> set[Source]:
        """A port that is opened again may have another number."""
        if only is None:
            sources = [source for source in self._sources if source[0] > 2 or source in self._ports]
        else:
            sources = [source for source in self._sources if only in (str(source[0]), source[1])]
        sources = [source for source in sources if source in self._ports] or sources
        names = list(dict.fromkeys(path or str(fd) for fd, path in sources or self._sources))
        if not names:
            raise Error("it has no reads or writes with data; run strace with -f")
        if only is not None and not sources:
            raise unknown("descriptor", only, names)
        if len(names) > 1 or not sources:
            raise Error(
                f"the port could be {printable(' or '.join(names[-5:]))}; "
                "give its descriptor or path with --only, or only= in Python"
            )
        return set(sources)

    def _note_port(self, source: Source) -> None:
        self._ports.add(source)
        self._open_ports[source[0]] = source[1]

    def _whole_calls(self, lines: Iterable[str]) -> Iterator[tuple[int, str, float, re.Match[str]]]:
        """A call that another thread interrupted is given where it ends."""
        clock, unfinished = LogClock(), dict[str, str]()
        for number, line in enumerate(map(clean, lines), 1):
            self.lines += bool(line)
            if not (match := _LINE.match(line)):
                continue
            pid, stamp = match["pid"] or match["first_pid"] or "", match["time"] or ""
            is_relative = re.match(r"\d{1,6}\.", stamp)  # from strace -r
            clock.read(f"+{stamp}" if is_relative else stamp)
            text = match["call"] or unfinished.pop(pid, "") + match["resumed"]
            if text.endswith(_UNFINISHED):
                unfinished[pid] = text.removesuffix(_UNFINISHED)
            elif call := _CALL.match(text):
                has_waited = match["call"] and _DIRECTIONS.get(call["name"]) == "rx"
                duration = _DURATION.search(call["notes"]) if has_waited else None
                yield number, pid, clock.now + (float(duration[1]) if duration else 0), call


def _path(name: bytes) -> str:
    return name.decode(errors="replace")


def _entries(calls: Iterable[Call], sources: set[Source]) -> Iterator[Entry]:
    for number, time, direction, source, data, size in calls:
        if source not in sources:
            continue
        if data.startswith(b"\x7fELF") and not source[1]:
            raise Error(f"descriptor {source[0]} was used for files too; run strace with -y")
        if len(data) < size:
            raise Error(f"strace has cut line {number} short; run it with -s 65536")
        yield Entry(time, direction, data[:size], 1)
