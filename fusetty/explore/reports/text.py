"""What a search found, in words."""

import textwrap
from collections import Counter
from collections.abc import Callable, Iterable, Iterator

from fusetty.explore.case import Case
from fusetty.explore.outcome import WRONG_RESULTS, Outcome, Problem
from fusetty.explore.reports.dialogue import dialogue
from fusetty.explore.reports.tally import not_tried, tally
from fusetty.explore.reports.wording import TEST, Wording, count, counted, duration, filled
from fusetty.explore.result import Finding, Result
from fusetty.model.text import printable

HowToRun = Callable[[Case], str]  # it gives the command that runs one case

_WIDTH = 96
_IDS_SHOWN = 5


def report(result: Result, how_to_run: HowToRun, wording: Wording = TEST) -> str:
    """The whole of it."""
    if result.unrepeatable:
        return _text(_unrepeatable(*result.unrepeatable, wording["subject"]))
    findings, lines = result.new_findings(), [headline(result)]
    for number, finding in enumerate(findings, 1):
        prefix, name = f"{number}. " if findings[1:] else "", title(finding)
        lines += ["", f"{prefix}{name[0].upper()}{name[1:]}", ""]
        lines += _indented(_finding(result, finding, how_to_run, wording))
    if notes := list(remarks(result, wording)):
        lines += ["", *(line for note in notes for line in _wrapped(note))]
    return _text(lines)


def headline(result: Result) -> str:
    """One sentence, which is also pytest's short summary."""
    problems = Counter(problem_of(finding) for finding in result.new_findings())
    cases, unjudged = count(result.ran, "case"), sum(map(len, result.doubts.values()))
    if problems:
        found = count(problems.total(), "problem")
        return f"Exploring found {found} in {cases}: {counted(problems)}."
    known = "nothing new" if result.findings else "no problem"
    but = f", but could not judge {unjudged:,}" if unjudged else ""
    return f"Exploring found {known} in {cases}{but}."


def remarks(result: Result, wording: Wording = TEST) -> Iterator[str]:
    """What was expected, what passed, what was not counted, and what was not tried."""
    for finding in result.findings:
        if finding.is_expected:
            cases = count(len(finding.cases), "case")
            yield f"Expected: {title(finding)} ({finding.case.id}; {cases})."
    for id in result.fixed:
        yield f"{id} was expected to fail, but it passes. Take it out of the expected cases."
    yield from tally(result, wording)
    yield from warnings(result, wording)
    unrun = count(result.planned - result.ran, "case")
    if result.is_out_of_time:
        yield f"Its time was up after {duration(result.seconds)}, with at least {unrun} to go."
    elif result.planned > result.ran:
        yield f"It stopped early, and did not run {unrun}."
    if left_out := result.left_out:
        yield (
            f"The budget left out {count(left_out.total(), 'case')}: {counted(left_out)}. "
            f"Raise it, or use another seed than {result.targets[0].scope.seed}, to try those."
        )
    yield from not_tried(result, wording)


def warnings(result: Result, wording: Wording = TEST) -> Iterator[str]:
    """On the failures that could not be judged."""
    for doubt, cases in result.doubts.items():
        ids = ", ".join(case.id for case in cases[:_IDS_SHOWN])
        more = f" and {len(cases) - _IDS_SHOWN} more" if cases[_IDS_SHOWN:] else ""
        yield f"Not counted: {ids}{more}. {'Each' if cases[1:] else 'It'} failed, but {doubt}."
    if result.doubts and not result.must_judge:
        yield f"With {wording['must_judge']}, a case that is not counted is a failure."


def problem_of(finding: Finding) -> str:
    """Such as "wrong value"."""
    assert finding.outcome.problem
    return finding.outcome.problem.value


def title(finding: Finding) -> str:
    """Such as "wrong value at sensor.py:12"."""
    return f"{problem_of(finding)} {finding.outcome.place}".rstrip()


def summary(finding: Finding, wording: Wording) -> str:
    """One sentence: what happened, and what came of it."""
    effect = finding.outcome.effect
    if finding.outcome.problem is Problem.GAVE_UP and effect.startswith("it "):
        effect = wording["program"] + effect.removeprefix("it")
    return f"After {finding.case.sentence}, {effect}."


def account(result: Result, finding: Finding, how_to_run: HowToRun, wording: Wording) -> str:
    """All that the report says of one finding."""
    return _text(_finding(result, finding, how_to_run, wording))


def _finding(
    result: Result, finding: Finding, how_to_run: HowToRun, wording: Wording
) -> Iterator[str]:
    case, outcome = finding.case, finding.outcome
    yield from _wrapped(summary(finding, wording))
    for part in (dialogue(case, outcome.record), outcome.details):
        yield from ["", *_indented(part)] if part else ()
    yield ""
    for note in filter(None, (outcome.advice, *_notes(result, finding, wording))):
        yield from _wrapped(note)
    if others := finding.cases[1:]:
        kinds = counted(Counter(other.kind for other in others))
        yield from _wrapped(f"The same in {count(len(others), 'more case')}: {kinds}.")
    yield f"Run it alone: {how_to_run(case)}"


def _notes(result: Result, finding: Finding, wording: Wording) -> Iterator[str]:
    """A kind's excuse holds only if no kind without one has the same outcome."""

    def caveat(case: Case) -> str:
        last = case.disturbances[-1]
        return filled(last.caveat(result.targets[case.block].conversation), wording, last.name)

    singles = [case for case in finding.cases if not case.faults[1:]] or finding.cases
    if finding.outcome.problem in WRONG_RESULTS and all(c.disturbances[-1].advice for c in singles):
        yield finding.case.disturbances[-1].advice
    if all(map(caveat, singles)):
        yield caveat(finding.case)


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


def _wrapped(sentence: str) -> list[str]:
    return textwrap.wrap(sentence, _WIDTH, break_on_hyphens=False, break_long_words=False)


def _indented(lines: Iterable[str]) -> list[str]:
    return [line and f"  {line}" for line in lines]


def _text(lines: Iterable[str]) -> str:
    return "\n".join(map(printable, lines))
