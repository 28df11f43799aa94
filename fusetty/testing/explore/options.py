"""The arguments of explore(), checked."""

import inspect
import os
from collections.abc import Callable
from typing import Any, NamedTuple

from fusetty.client.arguments import as_flag, as_seconds
from fusetty.client.port import Port
from fusetty.errors import Error
from fusetty.explore.scope import Names, Scope
from fusetty.model.text import quote

__tracebackhide__ = True

Errors = type[BaseException] | tuple[type[BaseException], ...]


class Defaults(NamedTuple):
    """What pytest's command line and settings ask of every block."""

    thorough: bool = False
    sees_comparisons: bool = True  # pytest rewrites assertions


class Options:
    """docs/explore.md says what each is for."""

    def __init__(
        self,
        defaults: Defaults,
        /,
        may_raise: Errors = (),
        *,
        may_return: object = (),
        thorough: bool | None = None,
        meanwhile: Callable[[], object] | None = None,
        only: Names | None = None,
        skip: Names = (),
        expected: Names = (),
        must_judge: bool = False,
        replug: bool = False,
        recover_within: float | None = None,
        port: Port | None = None,
        timeout: float | None = None,
        budget: int | None = None,
        seed: int = 0,
    ) -> None:
        self.may_raise = _as_tuple(may_raise)
        if not all(isinstance(e, type) and issubclass(e, BaseException) for e in self.may_raise):
            raise Error(f"may_raise is {quote(may_raise)}; use an exception class, or a tuple")
        self.may_return = _as_tuple(may_return)
        if self.may_return and not defaults.sees_comparisons:
            raise Error("may_return needs to see what an assertion compared; drop --assert=plain")
        self.meanwhile = None if meanwhile is None else _checked(meanwhile)
        if not isinstance(port, str | os.PathLike | None):
            raise Error(f"port is {quote(port)}; use the Port that the driver opens")
        self.port = port if port is None or isinstance(port, Port) else Port(port)
        self.timeout = None if timeout is None else as_seconds(timeout, "timeout", 0.001, 1e7)
        self.recover_within = as_seconds(recover_within or 0, "recover_within", 0, 86400)
        self.must_judge = as_flag(must_judge, "must_judge")
        self._can = ["cancel", "signal", "preempt", *["meanwhile"] * bool(self.meanwhile)]
        self.is_thorough = defaults.thorough if thorough is None else as_flag(thorough, "thorough")
        self._scope: dict[str, Any] = {
            "only": only,
            "skip": skip,
            "expected": expected,
            "thorough": self.is_thorough,
            "replug": bool(replug),
            "budget": budget,
            "seed": seed,
        }
        self.scope(can_change_adapter=True)

    def scope(self, can_change_adapter: bool) -> Scope:
        """What the engine is to try."""
        return Scope(**self._scope, can=[*self._can, *["adapter"] * can_change_adapter])


def _as_tuple(given: Any) -> tuple[Any, ...]:
    return tuple(given) if type(given) in (tuple, list) else (given,)


def _checked(function: Callable[[], object]) -> Callable[[], object]:
    try:
        inspect.signature(function).bind()
    except ValueError:  # a built-in that does not say
        pass
    except TypeError:
        raise Error(
            f"meanwhile is {quote(function)}; use a function that takes no arguments, "
            "such as lambda: sensor.read(2)"
        ) from None
    return function
