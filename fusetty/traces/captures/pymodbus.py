"""The debug log of pymodbus's synchronous client, which shows no requests.

It shows the whole receive buffer each time that more of a reply has come.
"""

import re
from collections.abc import Iterable, Iterator

from fusetty.traces.captures import log_line
from fusetty.traces.captures.doubts import Unread
from fusetty.traces.captures.log_events import LogEntry, LogEvents
from fusetty.traces.captures.timestamps import LogClock

_BUFFER = re.compile(r"\bProcessing: ((?:0x[0-9a-f]{1,2}(?: |$))+)$")
_NOT_A_FRAME = re.compile(r"not ready|wait for (?:more )?data|CRC check failed|skipping$")
_GAVE_UP = re.compile(r"No response received after (\d{1,3}) retries")
_DOUBTFUL = re.compile(r"Processing: |Repeating\.\.\.\.|local.echo")


def recognises(lines: list[str]) -> bool:
    """Its other clients, its older releases and some of its users log each read and write too."""
    if not any(map(_BUFFER.search, lines)):
        return False
    parsed = (each for line in lines for each in log_line.parse(line))
    return not any(each.is_labelled() and each.reading.proves for each in parsed)


def read(lines: Iterable[str]) -> LogEvents:
    """Each reply waits for a request, whatever its bytes."""
    unread = Unread()
    log = LogEvents(lines, lambda numbered: _entries(numbered, unread))
    log.doubt = str(unread)
    log.remark = "it does not show the requests, so any will get the next reply"
    return log


def _entries(lines: Iterable[tuple[int, str]], unread: Unread) -> Iterator[LogEntry]:
    clock, buffer, is_partial, tries = LogClock(), b"", False, 0
    for number, line in lines:
        if match := _BUFFER.search(line):
            clock.read(line[: match.start()])
            now = bytes(int(byte, 16) for byte in match[1].split())
            if not (is_partial and now.startswith(buffer) and now != buffer):
                buffer, tries = b"", tries + 1 if is_partial else 1
                yield LogEntry(clock.now, "request", b"", lines=0)
            yield LogEntry(clock.now, "rx", now[len(buffer) :])
            buffer, is_partial = now, False
        elif match := _GAVE_UP.search(line):
            unanswered = int(match[1]) + 1 - (tries if is_partial else 0)
            for count in range(unanswered):
                yield LogEntry(clock.now, "request", b"", lines=int(not count))
            is_partial = False
        elif _DOUBTFUL.search(line):  # after one "Repeating....", further repeats leave no line
            unread.add(number, line)
        elif _NOT_A_FRAME.search(line):
            is_partial = True
