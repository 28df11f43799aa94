"""A reply to some other request turns up."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from fusetty.model.disturbances.conversation import Conversation, Exchange, Message
from fusetty.model.disturbances.disturbance import Disturbance, Family, Line
from fusetty.model.text import is_text

_CANDIDATES = 32  # other exchanges that are looked at for each request
_LONGEST_COMMAND = 4096  # bytes
_HEADER = 3  # bytes of a binary reply in which an address, a command or a sequence number stands
_TAG_AND_DATA = rb"%s(?=[^\r\n]*\d)"
_WHOLE_TAG_AND_DATA = rb"(?<![\d.])%s(?=[:=] *\S|[ ,]+(?:[-+\d]|[A-F][\dA-F]\b))"


@dataclass(frozen=True)
class Stale(Disturbance):
    """It is waiting before the first request, or with `at`, it comes just before a true reply.

    Any driver can discard the first. The second is tried only where replies name their requests,
    since elsewhere, as between two reads in Modbus RTU, no driver could tell which is which.
    """

    name = "stale"
    family = Family.OLD_REPLY

    at: int | None = None
    data: bytes = b""

    def lack(self) -> str:
        return "" if self.data else "its bytes; write 'stale data=4f4b0d'"

    def begin(self, line: Line) -> None:
        (line.deliver_at_once if self.at is None else line.deliver)(self.data)

    @classmethod
    def cases(cls, conversation: Conversation) -> Iterator[Self]:
        answered = [(request, reply) for request, reply in conversation.requests() if reply]
        own = [Exchange(request.data, reply.data) for request, reply in answered]
        others = [*conversation.others[:_CANDIDATES], *own[:_CANDIDATES]]
        if own and conversation.is_open and conversation.messages[0].direction == "tx":
            yield cls(None, next((o for o in others if o.reply != own[0].reply), own[0]).reply)
        for exchange, (_, reply) in zip(own, answered, strict=True):
            if other := next((o for o in others if can_be_told_apart(exchange, o)), None):
                yield cls(reply.at, other.reply)

    def caveat(self, conversation: Conversation) -> str:
        heard = [each.reply for each in conversation.others[: conversation.earlier]]
        heard += (each.data for each in conversation.going("rx") if each.end <= (self.at or 0))
        if self.data in heard:
            return ""
        return (
            "The device gives that reply only later in this {subject}. So this happens only if its "
            "request can also come first, or if an earlier run of the program left the reply "
            "unread. If neither can be, {skip}."
        )

    def describe(self, message: Message) -> str:
        if self.at is None:
            return f"an old reply came before {message.label}"
        return f"another request's reply came just before {message.label}"


def can_be_told_apart(one: Exchange, other: Exchange) -> bool:
    """Whether both replies repeat, in one place, the part in which their requests differ.

    Data can do that by chance, as when register 1 holds 100, so it has to look like a tag.
    """
    one, other = _last_command(one), _last_command(other)
    pairs = enumerate(zip(one.request, other.request, strict=False))
    differs = next((at for at, (ours, theirs) in pairs if ours != theirs), None)
    if differs is None:
        return False

    def places(exchange: Exchange) -> set[tuple[int, int]]:
        tags = _text_tags if is_text(one.reply + other.reply) else _binary_tags
        return set(tags(exchange, differs))

    return bool(places(one) & places(other))


def _last_command(exchange: Exchange) -> Exchange:
    """A text may set the device up before it asks, as "UNIT mV;R2" does."""
    if not is_text(exchange.request):
        return exchange
    commands = re.split(rb"(?<=[;\r\n])(?=[^;\r\n])", exchange.request[-_LONGEST_COMMAND:])
    return exchange._replace(request=commands[-1])


def _binary_tags(exchange: Exchange, at: int) -> Iterator[tuple[int, int]]:
    header = exchange.reply[:-2][:_HEADER]
    return ((0, place) for place, byte in enumerate(header) if byte == exchange.request[at])


def _text_tags(exchange: Exchange, at: int) -> Iterator[tuple[int, int]]:
    """As "0C" is in "41 0C 1A F8", "SQ" in "+CSQ: 17", and "1" in "V1=1111"."""
    for shape, (start, end) in enumerate(((at - 1, at + 1), (at, at + 2), (at, at + 1))):
        tag = exchange.request[max(0, start) : end]
        if tag.isalnum() and len(tag) == end - start:
            is_distinct = len(tag) == 2 and not tag.isdigit()
            pattern = (_TAG_AND_DATA if is_distinct else _WHOLE_TAG_AND_DATA) % tag
            yield from ((shape, found.start()) for found in re.finditer(pattern, exchange.reply))
