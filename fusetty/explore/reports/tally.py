"""What a search proves, and what it does not."""

from collections import Counter
from collections.abc import Iterator

from fusetty.explore.reports.wording import Wording, count, counted, duration, filled
from fusetty.explore.result import Result
from fusetty.explore.scope import KIND_NAMES, PAIRS
from fusetty.model.disturbances import KINDS
from fusetty.model.disturbances.disturbance import Tried

_ERRORS_IN_A_SENTENCE, _MOST_LISTED = 3, 50


def tally(result: Result, wording: Wording) -> Iterator[str]:
    """Sentences on the cases that passed."""
    right, permitted = result.right, result.permitted
    if len(permitted) > _ERRORS_IN_A_SENTENCE:
        errors = f"{permitted.total():,} a permitted error"
        yield f"{count(right, 'case')} gave the right value, and {errors}:"
        yield from (
            f"- {name} ({number:,})" for name, number in permitted.most_common(_MOST_LISTED)
        )
        if others := max(0, len(permitted) - _MOST_LISTED):
            yield f"- and {count(others, 'other kind')}"
    elif right or permitted:
        shown = Counter(dict(permitted.most_common()))
        names = f": {counted(shown) if len(shown) > 1 else ''.join(shown)}" * bool(shown)
        errors = f"{permitted.total():,} a permitted error{names}"
        yield f"{count(right, 'case')} gave the right value, and {errors}."
    if permitted.total() > 1 and not right:
        program = wording["program"].capitalize()
        yield f"{program} never gave the right value, so this proves only that it fails cleanly."
    if result.unreached:
        yield f"{count(result.unreached, 'run')} ended before the disturbance's place had come."
    if result.slowest_recovery is not None:
        yield f"The slowest recovery took {duration(result.slowest_recovery)}."


def untried(result: Result, wording: Wording) -> dict[str, str]:
    """The kinds that had no case, each with what to add to get it, or else with nothing."""
    scopes, found = [target.scope for target in result.targets], {}
    tried = {verdict.case.kind for verdict in result.verdicts} | result.left_out.keys()
    for name in KIND_NAMES if result.is_complete else ():
        kind = KINDS.get(name)
        needs = filled(kind.needs, wording, name) if kind else ""
        is_thorough = name == PAIRS or bool(kind and kind.tried is Tried.THOROUGHLY)
        if name in tried:
            continue
        if any(name in s.kinds or (name in s.impossible and not needs) for s in scopes):
            found[name] = needs
        elif is_thorough and not all(s.has_only or name in s.skipped for s in scopes):
            found[name] = wording["thorough"]
        else:
            found[name] = ""
    return found


def not_tried(result: Result, wording: Wording) -> Iterator[str]:
    """A sentence on the kinds that the user could have, and one on a choice of them."""
    by_remedy: dict[str, list[str]] = {}
    for kind, remedy in untried(result, wording).items():
        by_remedy.setdefault(remedy, []).append(kind)
    parts = [f"{', '.join(kinds)} ({remedy})" for remedy, kinds in by_remedy.items() if remedy]
    scopes = [target.scope for target in result.targets]
    if skipped := [k for k in by_remedy.get("", ()) if any(k in s.skipped for s in scopes)]:
        parts.append(f"{', '.join(skipped)} (skipped)")
    if result.is_complete and all(scope.has_only for scope in scopes):
        tried = dict.fromkeys(verdict.case.kind for verdict in result.verdicts)
        yield f"Tried only: {', '.join(tried) or 'nothing'}."
    if parts:
        yield f"Not tried: {'; '.join(parts)}."
