"""A clean run's events, as the conversation in which to look for cases."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from fusetty.errors import Error
from fusetty.model.disturbances.conversation import Conversation, Exchange, Message, ordinal
from fusetty.traces import message
from fusetty.traces.event import Event

_LONGEST_STALE = 4096  # bytes; it has to fit in one write to `disturb`, and in the port


class Span(NamedTuple):
    """Where a block began and ended, and where the line had fallen quiet, as counts of events."""

    began: int
    ended: int
    settled: int


@dataclass
class _Burst:
    direction: str
    index: int  # of its first event
    wait: float  # since the data before it
    data: bytearray


class Transcript:
    """What crossed one port's wire in a span."""

    def __init__(self, events: Sequence[Event], span: Span) -> None:
        if any(event["event"] == "gap" for event in events[: span.settled]):
            raise Error("the conversation is too long to explore; keep it under 40,000 bytes")
        inside = _bursts(events, span.began, span.settled)
        # What the device begins to send after the block was not waited for in it.
        self._bursts = [
            each for each in inside if each.direction == "tx" or each.index < span.ended
        ]
        before = exchanges(_turns(_bursts(events, 0, span.began)))
        after = exchanges(_turns(_bursts(events, span.settled, len(events))))
        self._others = (*reversed(before), *after)

    def __bool__(self) -> bool:
        return bool(self._bursts)

    def asks(self) -> bool:
        """Whether the program spoke first and was answered, as a client is and a device is not."""
        return self._bursts[0].direction == "tx" and self.hears()

    def hears(self) -> bool:
        """Whether the program received anything."""
        return any(burst.direction == "rx" for burst in self._bursts)

    def exchanges(self) -> list[Exchange]:
        """Its requests that were answered."""
        return exchanges(_turns(self._bursts))

    def answers_vary(self) -> bool:
        """Whether one request got different replies, in the span or outside it."""
        distinct = {*self.exchanges(), *self._others}
        return len(distinct) > len({request for request, _ in distinct})

    def slowest_reply(self) -> float:
        """The longest that the line was silent before an answer, or a further part of one."""
        asked = next((n for n, b in enumerate(self._bursts) if b.direction == "tx"), None)
        answers = () if asked is None else self._bursts[asked:]
        return max((each.wait for each in answers if each.direction == "rx"), default=0)

    def conversation(self, can_stall: bool) -> Conversation:
        """Its messages, with the names by which a report calls them."""
        directions = [burst.direction for burst in self._bursts]
        nouns = {"tx": "request", "rx": "reply" if "tx" in directions else "message"}
        totals = {direction: directions.count(direction) for direction in nouns}
        places, counts, messages = dict.fromkeys(nouns, 0), dict.fromkeys(nouns, 0), []
        for burst in self._bursts:
            way = burst.direction
            counts[way] += 1
            which = f"{ordinal(counts[way])} " if totals[way] > 1 else ""
            messages.append(
                Message(way, places[way], bytes(burst.data), f"the {which}{nouns[way]}")
            )
            places[way] += len(burst.data)
        others = tuple(each for each in self._others if len(each.reply) <= _LONGEST_STALE)
        return Conversation(tuple(messages), others, can_stall)


def sent_in(events: Iterable[Event]) -> bytes:
    """All that the program sent."""
    return bytes.fromhex("".join(event["data"] for event in events if event["event"] == "tx"))


def exchanges(turns: Iterable[tuple[str, bytes]]) -> list[Exchange]:
    """Requests with their replies, from what went each way in order."""
    found: list[tuple[bytearray, bytearray]] = []
    for direction, data in turns:
        if direction == "tx" and (not found or found[-1][1]):
            found.append((bytearray(), bytearray()))
        if found:
            found[-1][direction == "rx"].extend(data)
    return [Exchange(bytes(request), bytes(reply)) for request, reply in found if reply]


def _turns(bursts: Iterable[_Burst]) -> Iterable[tuple[str, bytes]]:
    return ((burst.direction, bytes(burst.data)) for burst in bursts)


def _bursts(events: Sequence[Event], start: int, stop: int) -> list[_Burst]:
    """A message ends where it does in a dialogue."""
    bursts: list[_Burst] = []
    going: dict[str, tuple[message.Message, _Burst]] = {}
    last_time = None
    for index, event in enumerate(events[start:stop], start):
        if (direction := event["event"]) not in ("tx", "rx"):
            continue
        if direction not in going or not going[direction][0].goes_on_with(event):
            for other, _ in going.values():
                other.interrupted = True
            wait = 0 if last_time is None else event["time"] - last_time
            bursts.append(_Burst(direction, index, wait, bytearray()))
            going[direction] = message.Message(event), bursts[-1]
        going[direction][0].add(event)
        going[direction][1].data += bytes.fromhex(event["data"])
        last_time = event["time"]
    return bursts
