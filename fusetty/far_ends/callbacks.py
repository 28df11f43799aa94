"""Calling the user's functions on a far end's thread, where nothing awaits or iterates them."""

import inspect
from collections.abc import Callable
from types import AsyncGeneratorType, CoroutineType, GeneratorType
from typing import Any

from fusetty.errors import Error
from fusetty.model.text import quote

__tracebackhide__ = True

_LAZY_KINDS = inspect.iscoroutinefunction, inspect.isgeneratorfunction, inspect.isasyncgenfunction


def check_function(function: object, what: str, takes: str | None = None) -> None:
    """Refuse what cannot be run. `takes` describes its one argument, or is "" if it has none."""
    if not callable(function):
        raise Error(f"{what} is {quote(function)}; use a function")
    if any(is_kind(function) for is_kind in _LAZY_KINDS):
        raise _never_runs(what)
    if takes is not None and (inspect.isfunction(function) or inspect.ismethod(function)):
        try:
            inspect.signature(function, follow_wrapped=False).bind(*[None] * bool(takes))
        except TypeError:
            wanted = f"one argument, {takes}" if takes else "no arguments; write lambda: ..."
            raise Error(f"{what} must take {wanted}") from None


def call(function: Callable[..., Any], *arguments: object) -> Any:
    """Call it, and notice a coroutine or generator that a decorator or a lambda has hidden."""
    result = function(*arguments)
    if isinstance(result, CoroutineType | GeneratorType | AsyncGeneratorType):
        if not isinstance(result, AsyncGeneratorType):
            result.close()  # or Python would warn of it as well
        raise _never_runs(result.__qualname__)
    return result


def _never_runs(what: str) -> Error:
    return Error(
        f"{what} is a coroutine or generator, which a far end would never run; "
        "use a plain function, with no async or yield"
    )
