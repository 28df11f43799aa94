"""What a user has asked to have tried in one block, checked."""

from collections.abc import Collection, Iterable

from fusetty.errors import Error
from fusetty.model.disturbances import KINDS
from fusetty.model.disturbances.disturbance import Tried
from fusetty.model.text import quote, unknown

BUDGET, THOROUGH_BUDGET = 200, 1000  # cases
PAIRS = "pairs"
KIND_NAMES = (*KINDS, PAIRS)
_CARRIED_OUT_BY_THE_USER = ("cancel", "signal", "preempt", "meanwhile", "adapter")

Names = str | Iterable[str]


class Scope:
    """docs/explore.md says what most arguments are for.

    `can` names the kinds that happen off the wire, and that whoever runs the program can carry out.
    With `whole_run`, the block ends only when the program does.
    """

    def __init__(
        self,
        only: Names | None = None,
        skip: Names = (),
        expected: Names = (),
        thorough: bool = False,
        replug: bool = False,
        budget: int | None = None,
        seed: int = 0,
        can: Collection[str] = (),
        whole_run: bool = False,
    ) -> None:
        if budget is not None and (not isinstance(budget, int) or budget < 1):
            raise Error(f"budget is {quote(budget)}; use a count of cases, such as {BUDGET}")
        if not isinstance(seed, int):
            raise Error(f"seed is {quote(seed)}; use a whole number")
        self.is_thorough, self.replug, self.whole_run = thorough, replug, whole_run
        self.budget, self.seed = budget or (THOROUGH_BUDGET if thorough else BUDGET), seed
        self.impossible = [kind for kind in _CARRIED_OUT_BY_THE_USER if kind not in can]
        self.named = [] if only is None else _kinds(only, "only", "all")
        self.skipped = _kinds(skip, "skip")
        self.has_only = only is not None and "all" not in self.named
        self.kinds = [kind for kind in KIND_NAMES if self._is_wanted(kind)]
        if not self.kinds:
            raise Error("only and skip leave no disturbance to try")
        known = names(expected, "expected")
        self.expected_kinds = [name for name in known if name in KIND_NAMES]
        self.expected_ids = [name for name in known if name not in KIND_NAMES]

    def _is_wanted(self, kind: str) -> bool:
        if kind in self.skipped or kind in self.named:
            return kind not in self.skipped
        tried = Tried.THOROUGHLY if kind == PAIRS else KINDS[kind].tried
        if self.named == [PAIRS]:  # they are made of the others
            return tried is not Tried.BY_NAME
        if self.has_only:
            return False
        if tried is Tried.THOROUGHLY:
            return self.is_thorough
        return tried is Tried.ALWAYS or "all" in self.named


def names(given: Names, what: str) -> list[str]:
    """Names from a list, or from a text in which commas or spaces part them."""
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(each, str) for each in listed):
        raise Error(f"{what} is {quote(given)}; use a name, or a list of names")
    return " ".join(map(str, listed)).replace(",", " ").split()


def _kinds(given: Names, what: str, *also: str) -> list[str]:
    for name in (found := names(given, what)):
        if name not in (*KIND_NAMES, *also):
            raise unknown("disturbance", name, KIND_NAMES)
    return found
