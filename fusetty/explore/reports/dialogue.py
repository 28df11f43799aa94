"""The dialogue of one run, with its faults marked."""

import itertools
from collections.abc import Iterator, Sequence

from fusetty.explore.case import Case
from fusetty.explore.record import Record
from fusetty.explore.reports.wording import count
from fusetty.traces.dialogue import Line, lines_of
from fusetty.traces.event import Event

_BEFORE, _AFTER, _LAST = 6, 14, 6  # lines: before the first mark, after each, and before the next
_JUNK = 8  # different characters in a line
# The rest is the port's set-up, which is the same in every case.
_SHOWN = {"tx", "rx", "error", "open", "close", "hangup", "unplug", "plug", "resume", "discarded"}


def dialogue(case: Case, record: Record) -> list[str]:
    """From a little before the first fault on, with times counted from the first line."""
    if not (marks := sorted(_marks(case, record), key=lambda mark: mark[0])):
        return []
    cuts = [0, *(index for index, _ in marks), len(record.events)]
    before, *parts = (_lines(record.events[a:b]) for a, b in itertools.pairwise(cuts))
    earlier, before = len(before[:-_BEFORE]), before[-_BEFORE:]
    start = min((line.time for line in itertools.chain(before, *parts)), default=0)
    rows = [_left_out(earlier)] * bool(earlier) + [_row(line, start) for line in before]
    for (_, mark), part in zip(marks, parts, strict=True):
        more = list(_rows(part, start))
        if (excess := len(more) - _AFTER - _LAST) > 1:
            more[_AFTER:-_LAST] = [_left_out(excess)]
        rows += [mark, *more]
    return rows


def _marks(case: Case, record: Record) -> Iterator[tuple[int, str]]:
    """Each with the count of the events before it. The wire cannot place what a far end did."""
    names = [event["event"] for event in record.events]
    if not names:
        return
    ended = len(names) - len(record.after_the_block())
    strikes = (index for index in range(record.began, ended) if names[index] == "disturbed")
    index: int | None = 0 if case.adapter else record.began
    for fault in case.faults:
        disturbance = fault.disturbance
        if disturbance.line() and (index := next(strikes, None)) and disturbance.direction == "tx":
            index -= bool(disturbance.covers())  # the server learns of it from its own trace
        if index is None:
            return
        yield index, f"{'>>>':>9}  {fault.sentence}"
    if ended < len(names):
        cut = ended + 1
        if names[ended - 1] == "tx":  # keep a request whole that was still on its way
            cut += len(list(itertools.takewhile("tx".__eq__, names[cut:])))
        yield cut, f"{'---':>9}  the block ends"


def _lines(events: Sequence[Event]) -> list[Line]:
    return [line for line in lines_of(events) if line.name in _SHOWN]


def _rows(lines: Sequence[Line], start: float) -> Iterator[str]:
    """Babble would fill the page with lines that have the same few characters."""
    for _, group in itertools.groupby(lines, lambda line: (line.name, {*line.details} - {*" ."})):
        first, *rest = group
        yield _row(first, start)
        if len(rest) > _LAST and len({*first.details}) <= _JUNK:
            yield _left_out(len(rest) - 1)
            rest = rest[-1:]
        yield from (_row(line, start) for line in rest)


def _row(line: Line, start: float) -> str:
    details = "" if line.name in ("open", "close") else line.details
    return f"{max(0, line.time - start):9.3f}  {line.name}  {details}".rstrip()


def _left_out(lines: int) -> str:
    return f"{'...':>9}  {count(lines, 'line')} left out"
