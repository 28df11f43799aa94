"""Which cases to run: all, or within a budget each kind, the edges of messages, and a sample."""

import bisect
import random
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from fusetty.errors import Error
from fusetty.model.disturbances import KINDS
from fusetty.model.disturbances.conversation import Conversation, Message
from fusetty.model.disturbances.disturbance import Disturbance
from fusetty.model.text import quote, unknown

BUDGET = 200  # cases

Names = str | Iterable[str]


class Case(NamedTuple):
    """One disturbance, in one of a test's blocks."""

    disturbance: Disturbance
    message: Message  # in which it begins
    block: int = 0

    @property
    def id(self) -> str:
        """What --fusetty-case takes."""
        return self.disturbance.id + (f"@{self.block + 1}" if self.block else "")

    @property
    def kind(self) -> str:
        """The name of its disturbance."""
        return self.disturbance.name

    def is_at_an_edge(self) -> bool:
        """Whether it is at one of the first two bytes of a message, or at the last."""
        at, message = self.disturbance.at, self.message
        return at in (None, message.at, message.at + 1, message.end - 1)


@dataclass
class Plan:
    """The cases in the order in which they are to run, which is the simplest first."""

    cases: list[Case]
    left_out: Counter[str] = field(default_factory=Counter)  # by kind
    seed: int = 0


def names(given: Names, what: str) -> list[str]:
    """Names from a list, or from a text in which commas or spaces part them."""
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(each, str) for each in listed):
        raise Error(f"{what} is {quote(given)}; use a name, or a list of names")
    return " ".join(map(str, listed)).replace(",", " ").split()


def choose_kinds(only: Names | None, skip: Names) -> list[str]:
    """The kinds that are wanted, in the order of KINDS."""
    defaults = [name for name, kind in KINDS.items() if name != "flip"]
    wanted, unwanted = defaults if only is None else names(only, "only"), names(skip, "skip")
    if "all" in wanted:
        wanted = [*KINDS, *(name for name in wanted if name != "all")]
    for name in (*wanted, *unwanted):
        if name not in KINDS:
            raise unknown("disturbance", name, KINDS)
    if chosen := [name for name in KINDS if name in wanted and name not in unwanted]:
        return chosen
    raise Error("only and skip leave no disturbance to try")


def cases_in(conversation: Conversation, kinds: Iterable[str], block: int = 0) -> Iterator[Case]:
    """Every case of these kinds."""
    for kind in map(KINDS.__getitem__, kinds):
        messages = conversation.going(kind.direction)
        for disturbance in kind.cases(conversation):
            if disturbance.at is None:
                message = conversation.messages[0]
            else:
                message = messages[bisect.bisect(messages, disturbance.at, key=lambda m: m.end)]
            yield Case(disturbance, message, block)


def with_ids(cases: Iterable[Case], ids: Iterable[str], what: str) -> list[Case]:
    """The cases that have these IDs. One that none has is an error."""
    by_id = {case.id: case for case in cases}
    try:
        return [by_id[id] for id in ids]
    except KeyError as missing:
        raise unknown(what, missing.args[0], by_id) from None


def within_budget(
    cases: Sequence[Case], budget: int, seed: int, required: Collection[str] = ()
) -> Plan:
    """The `required` IDs are run first, whatever the budget."""
    if not cases:
        raise Error("none of the chosen disturbances applies to this conversation; choose others")
    with_ids(cases, sorted(required), "expected case")
    # Kinds take turns, so that those with a case for every byte do not crowd the others out.
    shuffled = random.Random(seed).sample(range(len(cases)), len(cases))
    firsts = {case.kind: index for index, case in reversed(list(enumerate(cases)))}
    turns: Counter[tuple[str, int]] = Counter()
    ranks = {}
    for index in shuffled:
        case = cases[index]
        tier = 1 if firsts[case.kind] == index else 2 if case.is_at_an_edge() else 3
        turns[case.kind, tier] += 1
        ranks[index] = (0, 0) if case.id in required else (tier, turns[case.kind, tier])
    ranked = sorted(range(len(cases)), key=ranks.__getitem__)
    count = max(budget, sum(rank == (0, 0) for rank in ranks.values()))
    chosen = sorted(ranked[:count], key=lambda index: (ranks[index] != (0, 0), index))
    left_out = Counter(cases[index].kind for index in sorted(ranked[count:]))
    return Plan([cases[index] for index in chosen], left_out, seed)
