"""A Responder's replies, checked when it is made."""

import inspect
import re
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from fusetty.client.arguments import as_bytes, as_seconds
from fusetty.errors import Error

__tracebackhide__ = True


@dataclass(frozen=True)
class Delayed:
    """A reply that begins `seconds` late. Later replies wait behind it."""

    seconds: float
    reply: "Reply"

    def __post_init__(self) -> None:
        as_seconds(self.seconds, "a reply's delay", most=3600)


Reply = bytes | Delayed | Callable[[re.Match[bytes]], "Reply"] | None


class Turns:
    """The replies to one request: each is given in turn, and the last one repeats."""

    def __init__(self, replies: Reply | list[Reply], what: str) -> None:
        self._what = what
        self._left = deque(replies if isinstance(replies, list) else [replies])
        if not self._left:
            raise Error(f"{what} is an empty list; use None for no reply")
        for reply in self._left:
            _check(reply, what)

    def next(self, match: re.Match[bytes]) -> tuple[float, bytes]:
        """How long to wait, and what to send then."""
        reply = self._left.popleft() if len(self._left) > 1 else self._left[0]
        seconds = 0.0
        while isinstance(reply, Delayed) or callable(reply):
            if isinstance(reply, Delayed):
                seconds, reply = seconds + reply.seconds, reply.reply
            else:
                reply = reply(match)
        return seconds, _as_data(reply, self._what)


def _check(reply: object, what: str) -> None:
    if isinstance(reply, Delayed):
        _check(reply.reply, what)
    elif not callable(reply):
        _as_data(reply, what)
    elif inspect.iscoroutinefunction(reply) or inspect.isgeneratorfunction(reply):
        raise Error(f"{what} is a coroutine or generator; use a function that returns bytes")
    elif inspect.isfunction(reply) or inspect.ismethod(reply):
        try:
            inspect.signature(reply, follow_wrapped=False).bind(None)
        except TypeError:
            raise Error(f"{what} must take one argument, the match; write lambda m: ...") from None


def _as_data(reply: object, what: str) -> bytes:
    return b"" if reply is None or reply is False else as_bytes(reply, what)
