"""What a scripted device answers with. Each is checked when it is made."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

from fusetty.client.arguments import as_bytes, as_level, as_seconds
from fusetty.errors import Error
from fusetty.far_ends.callbacks import call, check_function
from fusetty.far_ends.connection import Command
from fusetty.model import abi
from fusetty.model.text import unknown

__tracebackhide__ = True

CHUNK = 8192  # bytes in one command
_LONGEST_PAUSE = 3600  # seconds
_THE_MATCH = "the match; write lambda m: ..."

# What a far end queues. A function is called once all before it has arrived, and holds back all
# after it. If it returns a list of these, they go next.
Item = Command | bytes | Callable[[], object]


@dataclass(frozen=True)
class Delayed:
    """A reply that begins `seconds` late. Later replies wait behind it."""

    seconds: float
    reply: "Reply"

    def __post_init__(self) -> None:
        as_seconds(self.seconds, "a reply's delay", most=_LONGEST_PAUSE)


class Steps:
    """A reply in steps, each of which begins when all before it has arrived.

    A step is bytes, a number of seconds to pause, a dict of lines to set such as {"dcd": False},
    or a function with no arguments such as `port.unplug`. Later replies wait behind the last.
    """

    def __init__(self, *steps: "Reply | float | Mapping[str, bool | None] | Callable[[], object]"):
        self._items = [item for step in steps for item in _items_of_step(step)]


Reply = bytes | Delayed | Steps | Callable[[re.Match[bytes]], "Reply"] | None


class Turns:
    """The replies to one request: each is given in turn, and the last one repeats."""

    def __init__(self, replies: Reply | list[Reply], what: str) -> None:
        self._what, self._given = what, 0
        self._replies = list(replies) if isinstance(replies, list) else [replies]
        if not self._replies:
            raise Error(f"{what} is an empty list; use None for no reply")
        for reply in self._replies:
            check_reply(reply, what, _THE_MATCH)

    def next(self, match: re.Match[bytes]) -> list[Item]:
        """The reply whose turn it is."""
        reply = self._replies[min(self._given, len(self._replies) - 1)]
        self._given += 1
        return items_of(reply, self._what, match)

    def unused(self) -> str | None:
        """What has never been given, in words."""
        if self._given >= len(self._replies):
            return None
        if not self._given:
            return f"{self._what} was never asked for"
        return f"{self._what} has {len(self._replies)} turns, of which {self._given} were asked for"


def check_reply(reply: object, what: str, takes: str = "") -> None:
    """Refuse now what could not be sent later. `takes` describes a function's argument."""
    if isinstance(reply, Delayed):
        check_reply(reply.reply, what, takes)
    elif callable(reply):
        check_function(reply, what, takes)
    else:
        items_of(reply, what)


def items_of(reply: Any, what: str, *arguments: object) -> list[Item]:
    """What to queue for a reply. A function in it is called now, with these arguments."""
    if isinstance(reply, Delayed):
        pause = [{"pause": float(reply.seconds)}] if reply.seconds else []
        return [*pause, *items_of(reply.reply, what, *arguments)]
    if isinstance(reply, Steps):
        return reply._items
    if callable(reply):
        return items_of(call(reply, *arguments), what, *arguments)
    if isinstance(reply, tuple):
        raise Error(f"{what} is a tuple; use fusetty.Steps(...) for steps, or a list for turns")
    data = b"" if reply is None or reply is False else as_bytes(reply, what)
    return [data[start : start + CHUNK] for start in range(0, len(data), CHUNK)]


def line_change(name: str, level: object) -> Command:
    """The command that drives one of the program's input lines."""
    if name not in abi.INPUT_LINES:
        raise unknown("input line", name, abi.INPUT_LINES)
    return {"line": name, "level": as_level(level, name)}


def _items_of_step(step: Any) -> Iterator[Item]:
    if isinstance(step, Mapping):
        yield from (line_change(name, level) for name, level in step.items())
    elif isinstance(step, Real) and not isinstance(step, bool):
        yield {"pause": as_seconds(step, "a pause", most=_LONGEST_PAUSE)}
    elif isinstance(step, Delayed):
        yield from Steps(step.seconds, step.reply)._items
    elif callable(step):
        check_function(step, "a step", takes="")
        yield partial(_run_step, step)
    else:
        yield from items_of(step, "a step")


def _run_step(function: Callable[[], object]) -> list[Item]:
    """A step that is done for its effect may return anything, such as the handle of `every`."""
    result = call(function)
    is_reply = isinstance(result, bytes | bytearray | memoryview | str | Delayed | Steps)
    return items_of(result, "what a step returned") if is_reply else []
