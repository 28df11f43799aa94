"""What a search found, in words."""

import itertools
import textwrap
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence

from fusetty.explore.plan import Case
from fusetty.explore.search import Finding, Outcome, Problem, Result
from fusetty.model.text import printable
from fusetty.traces.dialogue import Line, lines_of
from fusetty.traces.event import Event

_WIDTH = 96
_BEFORE, _AFTER, _LAST = 6, 14, 6  # lines of dialogue: before the mark, after it, and at the end
_IDS_SHOWN = 5
# The rest is the port's set-up, which is the same in every case.
_SHOWN = {"tx", "rx", "error", "open", "close", "hangup", "unplug", "plug", "resume", "discarded"}
_WRONG = (Problem.WRONG_VALUE, Problem.WRONG_OUTPUT)


def report(result: Result, how_to_run: Callable[[Case], str], subject: str = "test") -> str:
    """The whole of it. `how_to_run` gives the command that runs one case."""
    if result.unrepeatable:
        return _text(_unrepeatable(*result.unrepeatable, subject))
    findings, lines = result.new_findings(), [headline(result)]
    for number, finding in enumerate(findings, 1):
        outcome, prefix = finding.outcome, f"{number}. " if findings[1:] else ""
        lines += ["", f"{prefix}{outcome.problem.value.capitalize()} {outcome.place}".rstrip(), ""]
        lines += _indented(_finding(finding, how_to_run))
    if notes := list(remarks(result)):
        lines += ["", *(line for note in notes for line in _wrapped(note))]
    return _text(lines)


def headline(result: Result) -> str:
    """One sentence, which is also pytest's short summary."""
    problems = Counter(finding.outcome.problem.value for finding in result.new_findings())
    cases = count(result.ran, "case")
    if not problems:
        known = "nothing new" if result.findings else "no problem"
        return f"Exploring found {known} in {cases}."
    named = ", ".join(name + (f" ({n})" if n > 1 else "") for name, n in problems.items())
    return f"Exploring found {count(problems.total(), 'problem')} in {cases}: {named}."


def remarks(result: Result) -> Iterator[str]:
    """What was expected, what was not counted, and what was not tried."""
    for finding in result.findings:
        if finding.is_expected:
            what = f"{finding.outcome.problem.value} {finding.outcome.place}".rstrip()
            yield f"Expected: {what} ({finding.cases[0].id}; {count(len(finding.cases), 'case')})."
    for id in result.fixed:
        yield f"{id} was expected to fail, but it passes. Take it out of the expected cases."
    for doubt, cases in result.doubts.items():
        ids = ", ".join(case.id for case in cases[:_IDS_SHOWN])
        more = f" and {len(cases) - _IDS_SHOWN} more" if cases[_IDS_SHOWN:] else ""
        yield f"Not counted: {ids}{more}. {'Each' if cases[1:] else 'It'} failed, but {doubt}."
    plan = result.plan
    if unrun := len(plan.cases) - result.ran:
        yield f"It stopped early, and did not run {count(unrun, 'case')}."
    if plan.left_out:
        yield (
            f"The budget left out {count(plan.left_out.total(), 'case')}: {_tally(plan.left_out)}. "
            f"Raise it, or use another seed than {plan.seed}, to try those."
        )


def count(number: int, noun: str) -> str:
    """Such as "1 case" and "2 cases"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def duration(seconds: float) -> str:
    """Such as "45 s" and "60 minutes"."""
    return f"{seconds:.3g} s" if seconds < 120 else count(round(seconds / 60), "minute")


def _finding(finding: Finding, how_to_run: Callable[[Case], str]) -> Iterator[str]:
    (case, *others), outcome = finding.cases, finding.outcome
    clause = case.disturbance.describe(case.message)
    yield from _wrapped(f"After {clause}, {outcome.effect}.")
    for part in (_dialogue(outcome.events, case, clause), outcome.details):
        yield from ["", *_indented(part)] if part else ()
    yield ""
    # A kind's excuse holds only if no kind that any driver could survive has the same outcome.
    is_excused = outcome.problem in _WRONG and all(c.disturbance.advice for c in finding.cases)
    for advice in filter(None, (outcome.advice, is_excused and case.disturbance.advice)):
        yield from _wrapped(str(advice))
    if others:
        tally = _tally(Counter(other.kind for other in others))
        yield from _wrapped(f"The same in {count(len(others), 'more case')}: {tally}.")
    yield f"Run it alone: {how_to_run(case)}"


def _unrepeatable(case: Case, outcome: Outcome, subject: str) -> Iterator[str]:
    yield f"Exploring stopped, because the {subject} does not repeat itself."
    yield ""
    yield from _wrapped(
        f"It passed at first, but after the case {case.id} it failed with nothing disturbed. "
        "Either it is flaky, or something lasts from one run to the next, such as an open driver "
        "or a used-up list of replies. Make those anew for each run."
    )
    yield ""
    yield from _indented(outcome.details)


def _dialogue(events: Sequence[Event], case: Case, clause: str) -> list[str]:
    """From a little before the disturbance on, with times counted from the first line."""
    names = [event["event"] for event in events]
    if "disturbed" not in names:
        return []
    struck = names.index("disturbed")
    ended = [*names, "disturb"].index("disturb", struck)
    cut = ended + 1
    if case.disturbance.direction == "tx" and case.disturbance.covers():
        struck -= 1  # the server learns of what is sent from its trace
    if names[ended - 1] == "tx":  # keep a request whole that was still on its way
        cut += len(list(itertools.takewhile("tx".__eq__, names[cut:])))
    parts = events[:struck], events[struck:cut], events[cut:]
    before, during, after = ([x for x in lines_of(part) if x.name in _SHOWN] for part in parts)
    earlier, before = len(before[:-_BEFORE]), before[-_BEFORE:]
    start = min((line.time for line in (*before, *during, *after)), default=0)
    rows = [_row(line, start) for line in during]
    rows += [f"{'---':>9}  the block ends"] * (ended < len(events))
    rows += [_row(line, start) for line in after]
    if (excess := len(rows) - _AFTER - _LAST) > 1:
        rows[_AFTER:-_LAST] = [_left_out(excess)]
    head = [_left_out(earlier)] * bool(earlier) + [_row(line, start) for line in before]
    return [*head, f"{'>>>':>9}  {clause}", *rows]


def _row(line: Line, start: float) -> str:
    details = "" if line.name in ("open", "close") else line.details
    return f"{max(0, line.time - start):9.3f}  {line.name}  {details}".rstrip()


def _left_out(lines: int) -> str:
    return f"{'...':>9}  {count(lines, 'line')} left out"


def _tally(kinds: Counter[str]) -> str:
    return ", ".join(kind + (f" ({n:,})" if n > 1 else "") for kind, n in kinds.items())


def _wrapped(sentence: str) -> list[str]:
    return textwrap.wrap(sentence, _WIDTH, break_on_hyphens=False, break_long_words=False)


def _indented(lines: Iterable[str]) -> list[str]:
    return [line and f"  {line}" for line in lines]


def _text(lines: Iterable[str]) -> str:
    return "\n".join(map(printable, lines))
