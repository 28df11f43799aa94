"""Finding, in a program's output, what its runtime prints when an error is not caught."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import PurePath

_LONGEST = 40  # lines of one report that are looked at
_LONGEST_LINE = 1000
_COLOUR = re.compile(r"\x1b\[[0-9;]*m")

_IO_NAME = re.compile(
    r"IO_?(Error|Exception)|OSError|Time(d)?[Oo]ut|Serial\w*(Error|Exception)|PortNotOpen|EOF"
    r"|Connection|Disconnected|BrokenPipe|NoResponse|IncompleteRead|termios\.error|^Errno::"
)
_IO_WORDS = re.compile(
    r"(?i:\btime(d)?[ -]?out\b|\bno (answer|reply|response)\b|\b(i/o|input/output) error"
    r"|no such (device|file)|broken pipe|deadline exceeded|port is not open|end of file)"
    r"|\[Errno \d|\bOs \{ code|\bkind: (?!Invalid|Empty|\w+Overflow)\w|\bio::Error|\bIo\(|\bEOF\b"
    r"|\bE(IO|NXIO|NODEV|NOENT|AGAIN|PIPE|TIMEDOUT)\b|IOException|TimeoutException"
)
# These are mistakes even if their message has such words, as "timeout must be non-negative" has.
_MISTAKE = re.compile(
    r"\b(Type|Value|Index|Key|Attribute|Name|UnboundLocal|Assertion|ZeroDivision|Overflow|Recursion"
    r"|Unicode\w+|Range|Reference|Syntax|NoMethod|Argument|Parse\w+|\w*Utf8)Error\b"
    r"|\b(NullPointer|NullReference|NumberFormat|\w+OutOf\w+|\w*Argument|Arithmetic)Exception\b"
    r"|struct\.error|runtime error|assertion.*failed|Sanitizer|kind: InvalidData"
)


@dataclass(frozen=True)
class Crash:
    """One report of a runtime or a sanitizer."""

    name: str  # such as "IndexError" or "a panic"
    message: str
    place: str  # such as "at read.py:12", if the report says
    lines: Sequence[str]
    is_fatal: bool = True  # otherwise the program may go on, as when one thread dies

    @property
    def title(self) -> str:
        """Its name and its message, which is what --may-raise is matched against."""
        return f"{self.name}: {self.message}" if self.message else self.name

    def is_io_error(self) -> bool:
        """Whether it is an I/O error or a timeout, which many scripts report by not catching it."""
        if _MISTAKE.search(self.name):
            return False
        if _IO_NAME.search(self.name):
            return True
        return bool(_IO_WORDS.search(self.message)) and not _MISTAKE.search(self.message)


def lines_of(output: bytes) -> list[str]:
    """A program's output as text, without its colours."""
    text = _COLOUR.sub("", output.decode(errors="backslashreplace")).removesuffix("\n")
    return [line.removesuffix("\r")[:_LONGEST_LINE] for line in text.split("\n")] if text else []


def crashes_in(lines: Sequence[str]) -> Iterator[Crash]:
    """Each report among these lines, in order."""
    for number, line in enumerate(lines):
        for start, read in _READERS:
            if found := start.search(line):
                yield from read(found, lines, number)


def _python(start: re.Match[str], lines: Sequence[str], at: int) -> Iterator[Crash]:
    """logging.exception() prints a traceback too, but it begins in the function that caught it."""
    is_group, end = bool(start[1]), at + 1
    body = re.compile(r" +[|+]" if is_group else " ")
    while end < len(lines) and body.match(lines[end]):
        end += 1
    end += not is_group
    if re.match("During handling|The above exception", "".join(lines[end : end + 2])):
        return
    first = _first_of_chain(lines, at)
    report = lines[at:end]
    frames = [f for line in report if (f := re.search(r'File "(.*)", line (\d+), in (.*)', line))]
    heading = "\n".join(lines[max(0, first - 4) : first])
    is_of_a_task = bool(
        re.search("^.*(was never retrieved|in callback|Fatal error)", heading, re.M)
    )
    is_of_a_thread = heading.rpartition("\n")[2].startswith("Exception in thread")
    is_uncaught = bool(frames) and frames[0][3] in ("<module>", "_run_module_as_main")
    if not (is_uncaught or is_of_a_thread or is_of_a_task):
        return
    own = [frame for frame in frames if not re.search(r"/lib/python3[.\d]*/(?!\w+-pack)", frame[1])]
    place = _at(own[-1][1], own[-1][2]) if own else ""
    titles = re.findall(r"^ {4,}\| (\w[\w.]*(?:: .*)?)$", "\n".join(report), re.M)
    for title in titles if is_group else report[-1:]:
        name, _, message = title.partition(": ")
        if not name.endswith("ExceptionGroup"):
            yield Crash(name, message, place, report[-_LONGEST:], is_uncaught)


def _first_of_chain(lines: Sequence[str], at: int) -> int:
    while at > 1 and re.match("During handling|The above exception", lines[at - 2]):
        earlier = (n for n in range(at - 3, -1, -1) if lines[n].startswith("Traceback"))
        if (found := next(earlier, None)) is None:
            break
        at = found
    return at


def _java_or_dotnet(start: re.Match[str], lines: Sequence[str], at: int) -> Iterator[Crash]:
    report = _paragraph(lines, at, r"\s|Caused by: ")
    frame = r"^\s+at (?!java\.|jdk\.|System\.).*(?:\(| in )(\S+):(?:line )?(\d+)"
    is_fatal = start["thread"] in (None, "main")
    yield Crash(start["name"], start["message"] or "", _place(frame, report), report, is_fatal)


def _rust(start: re.Match[str], lines: Sequence[str], at: int) -> Iterator[Crash]:
    """Since Rust 1.73 the message has a line of its own."""
    report = _paragraph(lines, at, r"(?!note: |thread '|$)")
    old = re.fullmatch(r"'(.*?)(?:', \S+:\d+:\d+)?", start[2])
    message = old[1] if old else "".join(report[1:2])
    yield Crash("a panic", message, _place(r"(\S+\.rs):(\d+):\d", report), report, False)


def _go(start: re.Match[str], lines: Sequence[str], at: int) -> Iterator[Crash]:
    report = _paragraph(lines, at, r"(?!exit status|panic: )")
    if any(re.match(r"goroutine \d+ .*\[", line) for line in report):
        frame = r"^\t(?!\S*/go[-.\d]*/src/)(\S+\.go):(\d+)"
        message = start[2].removesuffix(" [recovered]")
        yield Crash(f"a {start[1]}", message, _place(frame, report), report)


def _node(_start: re.Match[str], lines: Sequence[str], at: int) -> Iterator[Crash]:
    """It shows the file and line, the source, a row of carets under that, and then the error."""
    if at < 2 or not re.fullmatch(r"\S.*:\d+", lines[at - 2]):
        return
    report = _paragraph(lines, at - 2, r"(?!Node\.js v)")
    rest = [line for line in report[3:] if line]
    has_its_last_line = "".join(lines[at - 2 + len(report) :][:1]).startswith("Node.js v")
    if rest and (has_its_last_line or any(re.match(r"    at |\(Use `node", x) for x in rest)):
        error = re.match(r"\[?([\w$.]+)(?: \[\w+\])?: (.*)", rest[0])
        name, message = error.groups() if error else ("an uncaught exception", rest[0])
        frame = r"^(?:    at .*?)?([^\s():]+\.[cm]?[jt]s):(\d+)"
        yield Crash(name, message, _place(frame, report), report)


def _ruby(start: re.Match[str], lines: Sequence[str], at: int) -> Iterator[Crash]:
    yield Crash(start[4], start[3], _at(start[1], start[2]), _paragraph(lines, at, r"\s"))


def _sanitizer(start: re.Match[str], lines: Sequence[str], at: int) -> Iterator[Crash]:
    report = _paragraph(lines, at, "(?!SUMMARY|={10})")
    frame = r"^\s+#\d+ .* (?!\.\./|\./)(\S+\.\w+):(\d+)"
    message = re.split(r" on (?:unknown )?address| \(pid=", start[2])[0]
    yield Crash(start[1], message, _place(frame, report), report, False)


def _undefined_behaviour(start: re.Match[str], lines: Sequence[str], at: int) -> Iterator[Crash]:
    name, report = "UndefinedBehaviorSanitizer", _paragraph(lines, at, r"\s")
    yield Crash(name, start[3], _at(start[1], start[2]), report, False)


def _go_race(_start: re.Match[str], lines: Sequence[str], at: int) -> Iterator[Crash]:
    report = _paragraph(lines, at, "(?!={10})")
    yield Crash("a data race", "", _place(r"^\s+(\S+\.go):(\d+)", report), report, False)


def _paragraph(lines: Sequence[str], at: int, goes_on: str) -> Sequence[str]:
    end = at + 1
    while end < min(len(lines), at + _LONGEST) and re.match(goes_on, lines[end]):
        end += 1
    return lines[at:end]


def _place(frame: str, report: Sequence[str]) -> str:
    found = re.search(frame, "\n".join(report), re.M)
    return _at(found[1], found[2]) if found else ""


def _at(file: str, line: str) -> str:
    return f"at {PurePath(file).name}:{line}"


_Reader = Callable[[re.Match[str], Sequence[str], int], Iterator[Crash]]
_FIRST_LINES: dict[str, _Reader] = {
    r"^(?! +\|).*?(\+ Exception Group )?Traceback \(most recent call last\):$": _python,
    r'(?:Exception in thread "(?P<thread>[^"]*)"|^Unhandled [Ee]xception[.:]) '
    r"(?P<name>[\w.$]+)(?:: (?P<message>.*))?$": _java_or_dotnet,
    r"thread '([^']*)' (?:\(\d+\) )?panicked at (.*)": _rust,
    r"(panic|fatal error): (.*)": _go,
    r"^\s*\^+$": _node,
    r"^(\S+):(\d+):in [`'][^']*': (.*) \(([\w:]+)\)$": _ruby,
    r"(?:ERROR|WARNING): (\w+Sanitizer): (.*)": _sanitizer,
    r"^(\S+?):(\d+):\d+: runtime error: (.*)": _undefined_behaviour,
    r"^WARNING: DATA RACE$": _go_race,
}
_READERS = [(re.compile(pattern), read) for pattern, read in _FIRST_LINES.items()]
