"""What a device may legally do but seldom does: a rare reply, a message unasked, a reboot.

A far end does none of them by itself. Exploring watches a clean run to learn which are `possible`,
and then asks for one in each further run.
"""

import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from fusetty.far_ends.outbox import Outbox
from fusetty.far_ends.replies import Choice, Item, Late, Reply, data_in, describe_reply, items_of
from fusetty.model.disturbances.conversation import ordinal
from fusetty.model.text import show_bytes

__tracebackhide__ = True

_SHOWN = 40  # bytes of a request, in a sentence
_BETWEEN = 0.01  # seconds from the end of a reply to a message that comes between two exchanges
_UNASKED = {"before": "just before", "behind": "right behind", "between": "10 ms after"}
_REBOOTS = {"before": "in place of", "amid": "halfway through", "behind": "right after"}


@dataclass(frozen=True)
class Surprise:
    """One thing for the device to do, and when."""

    kind: str  # "rare", "unsolicited" or "reboot"
    at: int  # which turn; for a rare reply, which of the OneOfs that are met
    where: str = ""  # in that turn
    which: int = 0  # of the rare forms, or of the unsolicited messages
    sentence: str = field(default="", compare=False)

    @property
    def id(self) -> str:
        """Its name among the cases of a search."""
        which = "" if self.kind == "reboot" else str(self.which)
        return "-".join(filter(None, (self.kind, self.where, str(self.at), which)))


class Turn(NamedTuple):
    """One thing that the device said. A greeting or a stream has no request."""

    request: bytes | None
    reply: bytes


class Surprises:
    """Everything that a far end says passes through here, on whichever thread says it."""

    def __init__(
        self,
        queue: Callable[..., None],
        call_later: Callable[[float, Callable[[], object]], None],
        outbox: Outbox,
    ) -> None:
        self._queue, self._call_later, self._outbox = queue, call_later, outbox
        self.unsolicited: list[Reply] = []
        self.reboot: Callable[[], list[Item]] | None = None  # it returns what the device then says
        self.turns: list[Turn] = []
        self.struck: list[Surprise] = []
        self._rare: list[list[Surprise]] = []  # for each OneOf that was met
        self._wanted: tuple[Surprise, ...] | None = None  # None while nobody watches
        self._request: bytes | None = None  # that is being answered
        self._is_mid_turn = False
        self._lock = threading.RLock()

    def watch(self, *wanted: Surprise) -> None:
        """Count from now, and make these happen."""
        with self._lock:
            self.turns, self.struck, self._rare, self._is_mid_turn = [], [], [], False
            self._wanted = wanted

    def stop(self) -> None:
        """Behave as usual again. What was seen is kept."""
        self._wanted = None

    def declared(self) -> set[str]:
        """The kinds that this far end was given, or has met."""
        kinds = {"rare": self._rare, "unsolicited": self.unsolicited, "reboot": self.reboot}
        return {kind for kind, given in kinds.items() if given}

    def possible(self) -> list[Surprise]:
        """All that could have happened while it was watched."""
        found = [surprise for forms in self._rare for surprise in forms]
        found += (each for at in range(len(self.turns)) for each in self._unsolicited_at(at))
        found += (each for at in range(len(self.turns)) for each in self._reboots_at(at))
        return found

    def settle(self, items: list[Item]) -> list[Item]:
        """These items, with one of its forms in place of each OneOf, and each Late worked out."""
        settled: list[Item] = []
        for item in items:
            if isinstance(item, Choice):
                settled += self.settle(item.items(self._choose(item)))
            elif isinstance(item, Late):
                settled += self._outbox.gather(item.items)
            else:
                settled.append(item)
        return settled

    def answer(self, request: bytes, reply: Callable[[], list[Item]]) -> None:
        """Queue the reply to a request. It is not worked out if the device reboots first."""
        if self._wanted is None:
            self._queue(*reply())
            return
        with self._lock:
            at, self._request = self._begin(request), request
            try:
                items = [] if self._wanted_at("reboot", at, "before") else self.settle(reply())
            finally:
                self._request = None
            self._add(items, at)
            self._follow(at)

    def say(self, items: list[Item]) -> None:
        """Queue what no request was matched for. What is said in one go is one turn."""
        if self._wanted is None or not items:
            self._queue(*items)
            return
        with self._lock:
            if not self._is_mid_turn:
                self._call_later(0, partial(self._follow, self._begin(None)))
            self._add(self.settle(items), len(self.turns) - 1)

    def _begin(self, request: bytes | None) -> int:
        at, self._is_mid_turn = len(self.turns), True
        self.turns.append(Turn(request, b""))
        for surprise in self._wanted_at("unsolicited", at, "before"):
            self._send_unasked(surprise)
        return at

    def _add(self, items: list[Item], at: int) -> None:
        request, said = self.turns[at]
        self.turns[at] = Turn(request, said + data_in(items))
        for surprise in self._wanted_at("reboot", at, "before"):
            items = [partial(self._restart, surprise)]
        for surprise in self._wanted_at("reboot", at, "amid"):
            items = [*_first_half(items), partial(self._restart, surprise)]
        self._queue(*items)

    def _follow(self, at: int) -> None:
        self._is_mid_turn = False
        for surprise in self._wanted_at("unsolicited", at, "behind"):
            self._send_unasked(surprise)
        for surprise in self._wanted_at("unsolicited", at, "between"):
            send = partial(self._send_unasked, surprise)
            self._outbox.on_arrival(partial(self._call_later, _BETWEEN, send))
        for surprise in self._wanted_at("reboot", at, "behind"):
            self._queue(partial(self._restart, surprise))

    def _wanted_at(self, kind: str, at: int, where: str) -> list[Surprise]:
        wanted = self._wanted or ()
        return [each for each in wanted if (each.kind, each.at, each.where) == (kind, at, where)]

    def _choose(self, choice: Choice) -> int:
        """Which of its forms to give. The usual one is the first."""
        if (wanted := self._wanted) is None:
            return 0
        at, (usual, *rare) = len(self._rare), choice.forms
        asked = "" if self._request is None else f" to {show_bytes(self._request, _SHOWN)}"
        instead, forms = f"in place of {describe_reply(usual) or 'the usual one'}", []
        for which, form in enumerate(rare):
            shown = describe_reply(form) or f"its {ordinal(which + 1)} rare reply"
            sentence = f"the device {'replied' if asked else 'sent'} {shown}{asked} {instead}"
            forms.append(Surprise("rare", at, "", which, sentence))
        self._rare.append(forms)
        for surprise in forms:
            if surprise in wanted:
                self.struck.append(surprise)
                return surprise.which + 1
        return 0

    def _send_unasked(self, surprise: Surprise) -> None:
        if self._wanted is not None:
            self.struck.append(surprise)
            self._queue(*items_of(self.unsolicited[surprise.which], "an unsolicited message"))

    def _restart(self, surprise: Surprise) -> list[Item]:
        assert self.reboot
        self.struck.append(surprise)
        return self.reboot()

    def _unsolicited_at(self, at: int) -> Iterator[Surprise]:
        for where, words in _UNASKED.items():
            if where == "before" and not self.turns[at].reply:
                continue
            for which, message in enumerate(self.unsolicited):
                shown = describe_reply(message) or f"its {ordinal(which + 1)} unsolicited message"
                sentence = f"the device sent {shown} unasked, {words} {self._name(at)}"
                yield Surprise("unsolicited", at, where, which, sentence)

    def _reboots_at(self, at: int) -> Iterator[Surprise]:
        request, reply = self.turns[at]
        applies = {"before": request is not None, "amid": len(reply) > 1, "behind": True}
        for where, words in _REBOOTS.items():
            if self.reboot and applies[where]:
                sentence = f"the device rebooted {words} {self._name(at)}"
                yield Surprise("reboot", at, where, 0, sentence)

    def _name(self, at: int) -> str:
        request, reply = self.turns[at]
        if request is None:
            return f"its {ordinal(at + 1)} message, {show_bytes(reply, _SHOWN)}"
        times = [n for n, turn in enumerate(self.turns) if turn.request == request]
        which = f"the {ordinal(times.index(at) + 1)} " if len(times) > 1 else ""
        return f"{'its reply to' if reply else 'acting on'} {which}{show_bytes(request, _SHOWN)}"


def _first_half(items: list[Item]) -> Iterator[Item]:
    left = len(data_in(items)) // 2
    for item in items:
        if left <= 0:
            return
        if isinstance(item, bytes):
            item, left = item[:left], left - len(item)
        yield item
