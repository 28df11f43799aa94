"""Finding which of a responder's requests a whole frame is."""

import re
from collections.abc import Callable
from typing import Any

_ANYTHING = re.compile(b".*", re.DOTALL)


class Matcher:
    """A request that takes more than a pattern to recognise. Its repr names it in complaints."""

    is_expected = True  # a strict far end complains if it never comes

    def fullmatch(self, request: bytes) -> Any:
        """What to give the function that replies, or None if this is another request."""
        raise NotImplementedError


RequestKey = bytes | re.Pattern[bytes] | Matcher  # a key of `replies`


def whole(request: bytes) -> re.Match[bytes]:
    """A match of all of it."""
    match = _ANYTHING.fullmatch(request)
    assert match
    return match


class RequestTable:
    """Exact requests are looked up, so that a table of thousands is as quick as a short one."""

    def __init__(self) -> None:
        self._exact: dict[bytes, int] = {}
        self._others: list[tuple[int, Callable[[bytes], Any]]] = []
        self.requests: list[RequestKey] = []

    def add(self, request: RequestKey) -> None:
        """It comes after all that were added before."""
        if isinstance(request, bytes):
            self._exact.setdefault(request, len(self.requests))
        else:
            self._others.append((len(self.requests), request.fullmatch))
        self.requests.append(request)

    def find(self, request: bytes) -> tuple[int, Any] | None:
        """The place of the first that matches, and the match."""
        exact = self._exact.get(request)
        for index, fullmatch in self._others:
            if exact is not None and exact < index:
                break
            if (match := fullmatch(request)) is not None:
                return index, match
        return None if exact is None else (exact, whole(request))
