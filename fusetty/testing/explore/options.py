"""The arguments of explore(), checked."""

import os

from fusetty.client.arguments import as_seconds
from fusetty.client.port import Port
from fusetty.errors import Error
from fusetty.explore.plan import BUDGET, Names, choose_kinds, names
from fusetty.model.text import quote

__tracebackhide__ = True

Errors = type[BaseException] | tuple[type[BaseException], ...]


class Options:
    """docs/explore.md says what each is for."""

    def __init__(
        self,
        may_raise: Errors = (),
        *,
        only: Names | None = None,
        skip: Names = (),
        expected: Names = (),
        replug: bool = False,
        port: Port | None = None,
        timeout: float | None = None,
        budget: int = BUDGET,
        seed: int = 0,
    ) -> None:
        self.may_raise = tuple(may_raise) if isinstance(may_raise, tuple | list) else (may_raise,)
        if not all(isinstance(e, type) and issubclass(e, BaseException) for e in self.may_raise):
            raise Error(f"may_raise is {quote(may_raise)}; use an exception class, or a tuple")
        self.kinds, self.expected = choose_kinds(only, skip), names(expected, "expected")
        if not isinstance(budget, int) or budget < 1:
            raise Error(f"budget is {quote(budget)}; use a count of cases, such as {BUDGET}")
        if not isinstance(seed, int):
            raise Error(f"seed is {quote(seed)}; use a whole number")
        if not isinstance(port, str | os.PathLike | None):
            raise Error(f"port is {quote(port)}; use the Port that the driver opens")
        self.port = port if port is None or isinstance(port, Port) else Port(port)
        self.timeout = None if timeout is None else as_seconds(timeout, "timeout", 0.001, 1e7)
        self.replug, self.budget, self.seed = bool(replug), budget, seed
