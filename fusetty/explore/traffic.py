"""A clean run's events, as the conversation in which to look for cases."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from fusetty.errors import Error
from fusetty.model.disturbances.conversation import Conversation, Exchange, Message, ordinal
from fusetty.traces import message
from fusetty.traces.event import Event

TOO_LONG = "the conversation is too long to explore; keep it under 40,000 bytes"
_LONGEST_STALE = 4096  # bytes; it has to fit in one write to `disturb`, and in the port
_PROMPTS = ("open", "settings", "dtr", "rts", "break", "tx")  # what may make a device speak
_SOONEST_GREETING, _QUICKEST = 0.03, 0.1  # in seconds, and as a share of its usual time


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


class Traffic:
    """What crossed one port's wire in a span."""

    def __init__(self, events: Sequence[Event], span: Span) -> None:
        if any(event["event"] == "gap" for event in events[: span.settled]):
            raise Error(TOO_LONG)
        events = _without_held(events, span.began)
        inside = _bursts(events, span.began, span.settled)
        # What the device begins to send after the block was not waited for in it.
        self._bursts = [
            each for each in inside if each.direction == "tx" or each.index < span.ended
        ]
        self._before = exchanges_in(events[: span.began])
        self._under_way = _under_way(events, span.began, self._bursts)
        self.later = exchanges_in(events[span.settled :])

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

    def slowest_reply(self) -> float:
        """The longest that the line was silent before an answer, or a further part of one."""
        asked = next((n for n, b in enumerate(self._bursts) if b.direction == "tx"), None)
        answers = () if asked is None else self._bursts[asked:]
        return max((each.wait for each in answers if each.direction == "rx"), default=0)

    def conversation(self) -> Conversation:
        """Its messages and the exchanges around them, with no word of the port or the far end."""
        before, later = (
            [each for each in part if len(each.reply) <= _LONGEST_STALE]
            for part in (self._before, self.later)
        )
        messages = tuple(
            each._replace(label=f"the rest of {each.label}", is_rest=True)
            if not each.at and each.direction in self._under_way
            else each
            for each in labelled(list(_turns(self._bursts)))
        )
        return Conversation(messages, (*reversed(before), *later), earlier=len(before))


def labelled(turns: Sequence[tuple[str, bytes]]) -> Iterator[Message]:
    """Messages, with their places and the names by which a report calls them."""
    totals = Counter(direction for direction, _ in turns)
    nouns = {"tx": "request", "rx": "reply" if totals["tx"] else "message"}
    places, counts = dict.fromkeys(nouns, 0), dict.fromkeys(nouns, 0)
    for way, data in turns:
        counts[way] += 1
        which = f"{ordinal(counts[way])} " if totals[way] > 1 else ""
        yield Message(way, places[way], data, f"the {which}{nouns[way]}")
        places[way] += len(data)


def exchanges_in(events: Sequence[Event]) -> list[Exchange]:
    """The requests in a part of a trace that were answered."""
    return exchanges(_turns(_bursts(events, 0, len(events))))


def is_flush_late(events: Iterable[Event], flushed_at: float | None) -> bool:
    """Whether a device that was quicker to greet would have done so before this flush."""
    prompted = None
    for event in events:
        if event["event"] in _PROMPTS:
            prompted = event["time"]
        elif event["event"] in ("rx", "disturbed") and prompted is not None and flushed_at:
            soonest = max(_SOONEST_GREETING, _QUICKEST * (event["time"] - prompted))
            return bool(flushed_at - prompted > soonest)
    return False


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


def _without_held(events: Sequence[Event], mark: int) -> Sequence[Event]:
    """What an earlier disturbance held arrives after the mark, but is no part of the block."""
    if not (held := events[mark].get("held", 0) if mark < len(events) else 0):
        return events
    kept = list(events)
    for index, event in enumerate(events[mark:], mark):
        if held > 0 and event["event"] == "rx":
            rest = event["data"][2 * held :]
            kept[index] = event | ({"data": rest} if rest else {"event": "held"})
            held -= len(event["data"]) // 2
    return kept


def _under_way(events: Sequence[Event], start: int, bursts: Sequence[_Burst]) -> set[str]:
    """The directions in which a message that began before `start` goes on in the first burst."""
    found = set()
    for way, other in (("tx", "rx"), ("rx", "tx")):
        last = next((n for n in reversed(range(start)) if events[n]["event"] == way), None)
        first = next((each.index for each in bursts if each.direction == way), None)
        if last is not None and first is not None:
            (earlier := message.Message(events[last])).add(events[last])
            earlier.interrupted = any(event["event"] == other for event in events[last:first])
            if earlier.goes_on_with(events[first]):
                found.add(way)
    return found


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
