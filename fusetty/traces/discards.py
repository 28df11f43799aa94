"""The `discarded` event in words."""

from collections.abc import Iterable

from fusetty.model.text import printable, show_bytes
from fusetty.traces.event import Event

_SHOWN = 32  # bytes
_CAUSES = {
    "flush": "the program flushed the queue",
    "signal": "a signal key or a break flushed the queue",
    "overflow": "the queue overflowed",
    "close": "the program closed the port",
    "hangup": "the port was hung up",
    "closed": "no program had the port open",
    "receiver_off": "the port's receiver was off",
}


def describe_discard(event: Event) -> str:
    """How much was lost, and why."""
    count, cause, data = event.get("count"), str(event.get("cause")), event.get("data")
    kind = "unsent" if event.get("direction") == "tx" else "incoming" if data else "unread"
    shown = f" ({show_bytes(bytes.fromhex(data), _SHOWN)})" if data else ""
    amount = f"{count} {kind} byte{'s' * (count != 1)}"
    return printable(f"{amount}{shown}, because {_CAUSES.get(cause, cause)}")


def merged(first: Event, second: Event) -> Event | None:
    """The two as one event, if they are discards of one kind."""
    is_alike = _kind(first) == _kind(second) and first["event"] == "discarded"
    if not (is_alike and all(isinstance(each.get("count"), int) for each in (first, second))):
        return None
    total = first | {"count": first["count"] + second["count"]}
    return total | {"data": first["data"] + second["data"]} if "data" in first else total


def findings(events: Iterable[Event]) -> list[str]:
    """For a failed test's report: the total of each kind."""
    totals: dict[str, Event] = {}
    for event in events:
        if event["event"] == "discarded":
            earlier = totals.get(_kind(event))
            totals[_kind(event)] = (earlier and merged(earlier, event)) or event
    return [f"discarded {describe_discard(total)}" for total in totals.values()]


def _kind(event: Event) -> str:
    return repr((event["event"], event.get("direction"), event.get("cause"), "data" in event))
