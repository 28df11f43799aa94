"""Which single cases to run: all, or within a budget each kind, the edges, and then a sample."""

import random
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from fusetty.explore.case import Case, Fault
from fusetty.explore.scope import PAIRS
from fusetty.explore.target import Target
from fusetty.model.disturbances import KINDS
from fusetty.model.disturbances.disturbance import Disturbance, Holding
from fusetty.model.disturbances.split import Split
from fusetty.model.disturbances.unplug import Unplug

_BRIEF_UNPLUG = 0.03  # seconds


def cases_in(target: Target, kinds: Iterable[str], block: int = 0) -> Iterator[Case]:
    """Every single case of these kinds, the simplest first."""
    scope = target.scope
    for name in kinds:
        is_unheard = name == "garbled" and target.script is not None  # a recording only counts
        if name in KINDS and name not in scope.impossible and not is_unheard:
            for disturbance in KINDS[name].cases(target.conversation):
                yield from (case_of(each, target, block) for each in _forms(disturbance, target))


def case_of(disturbance: Disturbance, target: Target, block: int) -> Case:
    """The case in which only this happens."""
    scope, conversation = target.scope, target.conversation
    # Only a thorough search holds a split against a driver that gives a permitted error.
    is_strict = scope.is_thorough or not isinstance(disturbance, Split)
    is_harmless = is_strict and disturbance.is_harmless(conversation)
    faults = (Fault.in_conversation(disturbance, conversation),)
    return Case(faults, block, is_harmless, scope.replug, may_be_first=PAIRS in scope.kinds)


def _forms(disturbance: Disturbance, target: Target) -> Iterator[Disturbance]:
    scope = target.scope
    if isinstance(disturbance, Holding) and scope.whole_run:
        disturbance = replace(disturbance, until="request")
    yield disturbance
    reconnects = scope.replug and (scope.is_thorough or PAIRS in scope.kinds)
    if isinstance(disturbance, Unplug) and reconnects and disturbance.at is not None:
        yield replace(disturbance, seconds=_BRIEF_UNPLUG)


def by_rank(cases: Sequence[Case], seed: int) -> list[int]:
    """Their indexes, the most telling first: one of each kind, the edges of messages, the rest."""
    # Kinds take turns, so that those with a case for every byte do not crowd the others out.
    shuffled = random.Random(seed).sample(range(len(cases)), len(cases))
    firsts = {case.kinds: index for index, case in reversed(list(enumerate(cases)))}
    turns: Counter[tuple[tuple[str, ...], int]] = Counter()
    ranks = {}
    for index in shuffled:
        case = cases[index]
        tier = 1 if firsts[case.kinds] == index else 2 if case.is_at_an_edge() else 3
        turns[case.kinds, tier] += 1
        ranks[index] = tier, turns[case.kinds, tier]
    return sorted(range(len(cases)), key=ranks.__getitem__)


def within_budget(
    cases: Sequence[Case], budget: int, seed: int, best_first: bool = False
) -> tuple[list[Case], Counter[str]]:
    """Those to run, in their own order unless `best_first`, and the kinds of those left out."""
    ranked, budget = by_rank(cases, seed), max(0, budget)
    chosen = ranked[:budget] if best_first else sorted(ranked[:budget])
    left_out = Counter(cases[index].kind for index in sorted(ranked[budget:]))
    return [cases[index] for index in chosen], left_out
