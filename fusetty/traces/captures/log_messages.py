"""A debug log's lines as messages: each with its number, its time and the rows that continue it."""

import re
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass

from fusetty.errors import Error
from fusetty.traces.captures import lookalikes, spellings
from fusetty.traces.captures.log_line import LogLine
from fusetty.traces.captures.timestamps import LogClock

_MOST_GROUPS, _SAMPLE = 5000, 1000
_VARYING = re.compile(
    r"(?i:\b(?:trace|verbose|debug|dbg|info?|notice|warn(?:ing)?|wrn|err(?:or)?)\b)|\b[VDIWE]\b"
    r"|\b(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)\b|(?<=byte)s|[0-9a-fA-F]*[0-9][0-9a-fA-F]*|\s"
)
_NUMBERED_ROW = re.compile(r"(?<!\S)[0-9a-fA-F]{3,7}0:? +((?:[0-9a-fA-F]{2}(?: {1,2}|$)){1,16})")


@dataclass
class Message:
    """A line of data, or if it has no marker, a line that looks like one."""

    line: LogLine
    number: int
    time: float = 0
    is_coarse: bool = False
    lines: int = 1  # of the log; 0 if another message is counted for its line

    def __post_init__(self) -> None:
        line = self.line
        words = _VARYING.sub("", line.words if line.marker else line.head)
        self.label = line.marker.lower(), words, line.reading.is_quoted  # what the line tells of
        place = "".join(re.findall(r"\.[a-z]{1,4}:\d+", line.head))  # as in bus.py:120
        self.writer = _VARYING.sub("", line.head).removesuffix(words) + place  # in the program
        self.source = self.writer, words

    def __str__(self) -> str:
        label = " ".join(self.line.head.split()[-4:]) or self.line.text[:20]
        return f"line {self.number} ({label[-50:]!r})"


def messages(
    lines: Iterable[tuple[int, str]], parse: Callable[[str], list[LogLine]], only: re.Pattern[str]
) -> Iterator[Message]:
    """Lines that `only` does not match are left out."""
    clock, held = LogClock(), list[Message]()
    for number, text in lines:
        above = held[-1] if held and held[-1].line.marker else None
        if above and _add_row(above, text):
            continue
        yield from held
        parsed = parse(text) if (is_wanted := only.search(text)) else []
        if parsed or " +" in text:  # some loggers give the time since their last line
            clock.read(parsed[0].stamp or parsed[0].head if parsed else text[:40])
        if is_wanted:
            parsed = lookalikes.find(text, parsed, above.line if above else None) + parsed
        held = [Message(e, number, clock.now, clock.is_coarse, e is parsed[-1]) for e in parsed]
    yield from held


def grouped(found: Iterable[Message], key: Callable[[Message], Hashable]) -> list[list[Message]]:
    """Those that hold data, in their order. A group keeps only enough of them to be judged by."""
    groups: dict[Hashable, list[Message]] = {}
    for each in (each for each in found if any(each.line.reading.meanings.values())):
        if len(group := groups.setdefault(key(each), [])) < _SAMPLE:
            group.append(each)
        if len(groups) > _MOST_GROUPS:
            raise Error(f"it has over {_MOST_GROUPS} kinds of line; choose some with --only")
    return list(groups.values())


def _add_row(message: Message, text: str) -> bool:
    """If the text is a row of hex that continues the message, add it."""
    reading = message.line.reading
    data, stated = reading.meanings.get("hex", b""), message.line.stated_size()
    if reading and (not reading.numbers or len(data) == stated or len(data) < 2):
        return False
    at = len(text) - len(text.lstrip(" \t|"))
    row = spellings.read_numbers(text, at)
    if stated > len(data) and (numbered := _NUMBERED_ROW.search(text[:400])):
        more = bytes.fromhex(numbered[1])[: stated - len(data)]  # whatever stands around it
    elif text[at : at + 1].isalnum() and re.match(r"\s*$|\s{2}|\s*\|", text[row.end :]):
        more = row.meanings.get("hex", b"") * (len(text) > 1)
    else:
        return False
    if more:
        whole = reading._replace(meanings={"hex": data + more}, proves="hex", numbers=2)
        message.line, message.lines = message.line._replace(reading=whole), message.lines + 1
    return bool(more)
