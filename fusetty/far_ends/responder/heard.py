"""The lists in which a responder keeps what it has heard."""

from collections.abc import Callable
from typing import Any

__tracebackhide__ = True


def _guarded(name: str) -> Any:
    def look(self: "Heard", *arguments: object) -> object:
        if not list.__len__(self):
            self._check()
        return getattr(list, name)(self, *arguments)

    return look


class Heard(list[bytes]):
    """A list that calls `check` when it is looked at while empty.

    So `assert not device.unmatched` cannot pass merely because the device was never started, and a
    test may still take the list before its `with` block, to look at it later.
    """

    def __init__(self, check: Callable[[], None]) -> None:
        self._check = check

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (list(self),)

    __len__, __iter__, __contains__ = map(_guarded, ("__len__", "__iter__", "__contains__"))
    __eq__, __ne__, __getitem__ = map(_guarded, ("__eq__", "__ne__", "__getitem__"))
    count, copy = map(_guarded, ("count", "copy"))
