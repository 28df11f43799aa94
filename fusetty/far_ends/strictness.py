"""Which far ends are strict."""

import contextlib
from collections.abc import Iterator

_defaults = [False]
_suspensions: list[None] = []


def applies(own: bool | None) -> bool:
    """Whether a far end that was given `strict=own` is strict just now."""
    return not _suspensions and (_defaults[-1] if own is None else own)


@contextlib.contextmanager
def by_default(on: bool) -> Iterator[None]:
    """Set what holds for the far ends that do not say."""
    _defaults.append(on)
    try:
        yield
    finally:
        _defaults.pop()


@contextlib.contextmanager
def suspended() -> Iterator[None]:
    """No block that ends during this one is strict: on a disturbed line, anything may be heard."""
    _suspensions.append(None)
    try:
        yield
    finally:
        _suspensions.pop()
