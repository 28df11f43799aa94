"""The cases of a search, round by round: some follow from how the program met the earlier ones."""

import copy
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from fusetty.errors import Error
from fusetty.explore.case import Case
from fusetty.explore.outcome import WRONG_RESULTS, Outcome
from fusetty.explore.pairs import Pairs
from fusetty.explore.planning import cases_in, within_budget
from fusetty.explore.scope import KIND_NAMES, PAIRS
from fusetty.explore.slowness import Slowness
from fusetty.explore.target import Target
from fusetty.model.text import unknown

_LATER_SHARE = 4  # one part in so many of the budget is kept for the later rounds


class Agenda:
    """Run each of `rounds`, and give every outcome to `learn` before asking for the next."""

    def __init__(self, targets: Sequence[Target], best_first: bool = False) -> None:
        scopes = [target.scope for target in targets]
        self._budget, self._seed = max(scope.budget for scope in scopes), scopes[0].seed
        self._best_first = best_first
        blocks = list(enumerate(targets))
        self.singles = [case for n, t in blocks for case in cases_in(t, t.scope.kinds, n)]
        self._slowness = [Slowness(t, n) for n, t in blocks if "slow" in t.scope.kinds]
        self._pairs = [Pairs(t, n) for n, t in blocks if PAIRS in t.scope.kinds]
        self._probes = [probe for each in self._slowness for probe in each.probes()]
        self._slow_to_come: list[Case] = []
        self._pairs_to_come: list[Case] = []
        self._done: set[str] = set()
        self.left_out: Counter[str] = Counter()

    def __bool__(self) -> bool:
        return bool(self.singles or self._probes)

    def rounds(self, required: Sequence[Case]) -> Iterator[list[Case]]:
        """The `required` cases come first, whatever the budget."""
        ids = {case.id for case in required}
        singles = [case for case in self.singles if case.id not in ids]
        kept = self._budget // _LATER_SHARE if self._probes or self._pairs else 0
        first = [*required, *self._take(singles, self._budget - kept - len(required))]
        ids |= {case.id for case in first}
        yield first + [probe for probe in self._probes if probe.id not in ids]
        while self._slow_to_come:
            cases, self._slow_to_come = self._slow_to_come, []
            yield self._take(cases, self._budget - len(self._done))
        probes = [case for case in self._pairs_to_come if case.is_probe]
        yield probes
        pairs = [case for case in self._pairs_to_come if not case.is_probe]
        yield self._take(pairs, self._budget - len(self._done))

    def learn(self, case: Case, outcome: Outcome) -> bool:
        """Returns whether the run counts as a case, and was not only made to measure something."""
        was_data = case.kind == "length" and outcome.problem in WRONG_RESULTS
        counts = not (case.is_probe or was_data)
        for slowness in self._slowness:
            more, is_final = slowness.after(case, outcome)
            self._slow_to_come += more
            counts &= is_final
        if counts:
            self._done.add(case.id)
        if counts or case.lingers:
            self._pairs_to_come += (pair for e in self._pairs for pair in e.after(case, outcome))
        return counts

    def _take(self, cases: Sequence[Case], budget: int) -> list[Case]:
        new = [case for case in cases if case.id not in self._done]
        chosen, left_out = within_budget(new, budget, self._seed, self._best_first)
        self.left_out += left_out
        return chosen


def smaller(case: Case) -> Iterator[Case]:
    """Its milder forms, the mildest first."""
    for index, disturbance in enumerate(case.disturbances):
        yield from (case.with_disturbance(each, index) for each in disturbance.smaller())


def find(id: str, targets: Sequence[Target], run: Callable[[Case], Outcome], what: str) -> Case:
    """The case of any kind that has this ID. `run` makes the runs from which it follows."""
    name, at, number = id.partition("@")
    kind = re.split("[-+]", name)[0]
    known: dict[str, Case] = {}
    for block, target in enumerate(targets):
        cases = list(cases_in(target, [kind] if kind in KIND_NAMES else KIND_NAMES, block))
        if (number if at else "1") == str(block + 1):
            first_id = name.partition("+")[0] + at + number
            first = next((case for case in _with_smaller(cases) if case.id == first_id), None)
            if first and "+" in name:
                cases = _pairs(first, target, run)
            elif name.startswith("slow-"):
                cases = _slow_cases(name, Slowness(target, block), run)
        known |= {case.id: case for case in _with_smaller(cases)}
    if id not in known:
        raise unknown(what, id, known)
    return known[id]


def _with_smaller(cases: Sequence[Case]) -> Iterator[Case]:
    return itertools.chain(cases, *map(smaller, cases))


def _pairs(first: Case, target: Target, run: Callable[[Case], Outcome]) -> list[Case]:
    every_kind = copy.copy(target.scope)
    every_kind.kinds = list(KIND_NAMES)
    pairs = Pairs(replace(target, scope=every_kind), first.block)
    first = replace(first, may_be_first=True)
    cases = pairs.after(first, run(first))
    return pairs.after(cases[0], run(cases[0])) if cases and cases[0].is_probe else cases


def _slow_cases(name: str, slowness: Slowness, run: Callable[[Case], Outcome]) -> list[Case]:
    place, found = name.split("-")[1], []
    to_run = [probe for probe in slowness.probes() if str(probe.disturbances[0].at) == place]
    while to_run:
        case = to_run.pop()
        is_in_pieces = getattr(case.disturbances[0], "pieces", None)
        more, counts = ([], True) if is_in_pieces else slowness.after(case, run(case))
        to_run += more
        found += [case] * (counts and not case.is_probe)
    return found


def nothing_applies(targets: Sequence[Target]) -> Error:
    """The error for a search that has no case."""
    kinds = ", ".join(dict.fromkeys(kind for each in targets for kind in each.scope.named))
    which = f" ({kinds})" if kinds else ""
    return Error(
        f"none of the chosen disturbances{which} applies to this conversation; choose others, "
        "or declare what they need"
    )
