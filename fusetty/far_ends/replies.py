"""What a scripted device answers with. Each is checked when it is made."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

from fusetty.client.arguments import as_bytes, as_level, as_seconds
from fusetty.errors import Error
from fusetty.far_ends.callbacks import call, check_function
from fusetty.far_ends.connection import Command
from fusetty.model import abi
from fusetty.model.text import show_bytes, unknown

__tracebackhide__ = True

CHUNK = 8192  # bytes in one command
LONGEST_PAUSE = 3600  # seconds
_SHOWN = 60  # bytes of a reply, in a sentence
_THE_MATCH = "the match; write lambda m: ..."


class Choice(NamedTuple):
    """A OneOf on its way out. Which form it takes is settled when it is queued."""

    forms: tuple[Any, ...]
    expand: Callable[[Any], Iterable["Item"]]

    def items(self, form: int) -> list["Item"]:
        return list(self.expand(self.forms[form]))


class Late(NamedTuple):
    """The function of a Delayed. What it queues by itself must come behind the pause as well."""

    items: Callable[[], list["Item"]]


# What a far end queues. A function is called once all before it has arrived, and holds back all
# after it. If it returns a list of these, they go next.
Item = Command | bytes | Choice | Late | Callable[[], object]


@dataclass(frozen=True)
class Delayed:
    """A reply that begins `seconds` late. Later replies wait behind it."""

    seconds: float
    reply: "Reply"

    def __post_init__(self) -> None:
        as_seconds(self.seconds, "a reply's delay", most=LONGEST_PAUSE)


class Steps:
    """A reply in steps, each of which begins when all before it has arrived.

    A step is bytes, a number of seconds to pause, a dict of lines to set such as {"dcd": False},
    or a function with no arguments such as `port.unplug`. Later replies wait behind the last.
    """

    def __init__(self, *steps: "Reply | float | Mapping[str, bool | None] | Callable[[], object]"):
        self._items = [item for step in steps for item in _items_of_step(step)]


class OneOf:
    """A reply that is `usual`, except that exploring also tries each of the `rare` ones."""

    def __init__(self, usual: "Reply", *rare: "Reply") -> None:
        if not rare:
            raise Error("OneOf has no rare reply; write OneOf(usual, rare, ...)")
        self._forms = (usual, *rare)


class Lazy:
    """A reply of our own that changes its device, and so is worked out only if it is given."""

    def items(self) -> list[Item]:
        """Make the changes, and return what to queue."""
        raise NotImplementedError

    def describe(self) -> str | None:
        """What it would send, in a few words."""
        raise NotImplementedError


Reply = bytes | Delayed | Steps | OneOf | Lazy | Callable[[re.Match[bytes]], "Reply"] | None


class Turns:
    """The replies to one request: each is given in turn, and the last one repeats."""

    def __init__(self, replies: Reply | list[Reply], what: str) -> None:
        self._what, self.given = what, 0
        self.last: int | None = None  # if set, it goes no further than this many turns
        self._replies = list(replies) if isinstance(replies, list) else [replies]
        if not self._replies:
            raise Error(f"{what} is an empty list; use None for no reply")
        for reply in self._replies:
            check_reply(reply, what, _THE_MATCH)

    def next(self, match: object) -> list[Item]:
        """The reply whose turn it is."""
        self.given += 1
        turn = min(self.given, len(self._replies), self.given if self.last is None else self.last)
        return items_of(self._replies[max(turn, 1) - 1], self._what, match)

    def are_several(self) -> bool:
        """Whether the reply depends on how often it has been asked for."""
        return len(self._replies) > 1

    def unused(self) -> str | None:
        """What has never been given, in words."""
        if self.given >= len(self._replies):
            return None
        if not self.given:
            return f"{self._what} was never asked for"
        return f"{self._what} has {len(self._replies)} turns, of which {self.given} were asked for"


def check_reply(reply: object, what: str, takes: str = "") -> None:
    """Refuse now what could not be sent later. `takes` describes a function's argument."""
    if isinstance(reply, Delayed):
        check_reply(reply.reply, what, takes)
    elif isinstance(reply, OneOf):
        for form in reply._forms:
            check_reply(form, what, takes)
    elif callable(reply):
        check_function(reply, what, takes)
    elif not isinstance(reply, Lazy):
        items_of(reply, what)


def items_of(reply: Any, what: str, *arguments: object) -> list[Item]:
    """What to queue for a reply. A function in it is called now, with these arguments."""
    if isinstance(reply, Delayed):
        pause = [{"pause": float(reply.seconds)}] if reply.seconds else []
        rest = partial(items_of, reply.reply, what, *arguments)
        return [*pause, Late(rest)] if callable(reply.reply) else [*pause, *rest()]
    if isinstance(reply, Steps):
        return reply._items
    if isinstance(reply, Lazy):
        return reply.items()
    if isinstance(reply, OneOf):
        check_reply(reply, what, _THE_MATCH if arguments else "")
        return [Choice(reply._forms, lambda form: items_of(form, what, *arguments))]
    if callable(reply):
        return items_of(call(reply, *arguments), what, *arguments)
    if isinstance(reply, tuple):
        raise Error(f"{what} is a tuple; use fusetty.Steps(...) for steps, or a list for turns")
    data = b"" if reply is None or reply is False else as_bytes(reply, what)
    return [data[start : start + CHUNK] for start in range(0, len(data), CHUNK)]


def data_in(items: Iterable[Item]) -> bytes:
    """The bytes among the items, without those that a function may yet return."""
    return b"".join(item for item in items if isinstance(item, bytes))


def describe_reply(reply: object) -> str | None:
    """A reply in a few words. None if that would take calling a function."""
    if isinstance(reply, Delayed):
        inner = describe_reply(reply.reply)
        return inner and f"{inner} after {reply.seconds:g} s"
    if isinstance(reply, Lazy):
        return reply.describe()
    if isinstance(reply, Steps):
        reply = data_in(reply._items) or reply
    if reply is None or reply == b"":
        return "nothing"
    return show_bytes(bytes(reply), _SHOWN) if isinstance(reply, bytes | bytearray) else None


def line_change(name: str, level: object) -> Command:
    """The command that drives one of the program's input lines."""
    if name not in abi.INPUT_LINES:
        raise unknown("input line", name, abi.INPUT_LINES)
    return {"line": name, "level": as_level(level, name)}


def _items_of_step(step: Any) -> Iterator[Item]:
    if isinstance(step, Mapping):
        yield from (line_change(name, level) for name, level in step.items())
    elif isinstance(step, Real) and not isinstance(step, bool):
        yield {"pause": as_seconds(step, "a pause", most=LONGEST_PAUSE)}
    elif isinstance(step, Delayed):
        yield from Steps(step.seconds, step.reply)._items
    elif isinstance(step, OneOf):
        Steps(*step._forms)  # to check them all now
        yield Choice(step._forms, _items_of_step)
    elif callable(step):
        check_function(step, "a step", takes="")
        yield partial(_run_step, step)
    else:
        yield from items_of(step, "a step")


def _run_step(function: Callable[[], object]) -> list[Item]:
    """A step that is done for its effect may return anything, such as the handle of `every`."""
    result = call(function)
    is_reply = isinstance(result, bytes | bytearray | memoryview | str | Delayed | Steps | OneOf)
    return items_of(result, "what a step returned") if is_reply else []
