"""What a failed test is told about a port: what looks wrong, and then the end of the dialogue."""

import itertools
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from fusetty.model.text import show_bytes
from fusetty.traces import discards, losses
from fusetty.traces.dialogue import lines_of
from fusetty.traces.event import Event
from fusetty.traces.show import describe

LINES = 80
_FINDINGS = 5  # of each kind
_RUN_END = 6  # lines that are kept at each end of a long run in one direction
_LONGEST_REQUEST = 100
_WAITING = {"input": "received, but not read", "output": "written, but not yet sent"}


def report(events: Sequence[Event], unmatched: Sequence[bytes], queues: Mapping[str, int]) -> str:
    late, underruns = (_longest_first(name, events) for name in ("late", "underrun"))
    findings = [
        *losses.findings(events),
        *_some(Counter(map(describe, _named("mismatch", events)))),
        *_some(Counter(f"a call was refused: {describe(e)}" for e in _named("refused", events))),
        *_some(Counter(f"no reply matched {show_bytes(r, _LONGEST_REQUEST)}" for r in unmatched)),
        *discards.findings(events),
        *_worst(late),
        *_worst(underruns),
        *(f"bytes {what}: {queues[name]}" for name, what in _WAITING.items() if queues.get(name)),
    ]
    # On a busy machine, delays would fill the report.
    lesser = set(map(id, late[_FINDINGS:] + underruns[_FINDINGS:]))
    lines = list(_abridged([event for event in events if id(event) not in lesser]))
    if len(lines) > LINES:
        lines = [_left_out(len(lines) - LINES), *lines[-LINES:]]
    return "\n".join([*(f"! {finding}" for finding in findings), *lines])


def _named(name: str, events: Sequence[Event]) -> list[Event]:
    return [event for event in events if event["event"] == name]


def _some(findings: Counter[str]) -> Iterator[str]:
    """The last are nearest to the failure."""
    if len(findings) > _FINDINGS:
        yield f"({len(findings) - _FINDINGS} earlier ones like the next are left out)"
    for finding, count in list(findings.items())[-_FINDINGS:]:
        yield finding + (f" ({count} times)" if count > 1 else "")


def _longest_first(name: str, events: Sequence[Event]) -> list[Event]:
    return sorted(_named(name, events), key=lambda event: -event["seconds"])


def _worst(events: list[Event]) -> Iterator[str]:
    if events:
        yield describe(events[0]) + (f" (the worst of {len(events)})" if events[1:] else "")


def _abridged(events: Sequence[Event]) -> Iterator[str]:
    """A bulk transfer must not crowd out what came before it."""
    for name, group in itertools.groupby(lines_of(events), lambda line: line.name):
        run = list(group)
        if name in ("tx", "rx") and len(run) > 4 * _RUN_END:
            yield from map(str, run[:_RUN_END])
            yield _left_out(len(run) - 2 * _RUN_END)
            del run[:-_RUN_END]
        yield from map(str, run)


def _left_out(count: int) -> str:
    return f"{'...':>12}  {count} lines left out"
