"""Input that was lost because the program did not read in time, in words."""

from collections.abc import Iterable

from fusetty.traces.event import Event

_PLACES = {"overrun": "the adapter's chip", "buffer_overrun": "the kernel's buffer"}
_SAME_TIME = 1e-5  # Seconds. An event's times are rounded.


def is_loss(event: Event) -> bool:
    """An overrun that a test has only asked for is none."""
    numbers = (event.get(key) for key in ("count", "total", "seconds"))
    has_numbers = all(isinstance(each, int | float) and 0 <= each < 1e15 for each in numbers)
    return event["event"] == "error" and str(event.get("kind")) in _PLACES and has_numbers


def describe_loss(event: Event) -> str:
    """How much was lost where, and how long the program had not read."""
    count = event["count"]
    return (
        f"{count} byte{'s' * (count != 1)} lost in an overrun of {_PLACES[event['kind']]}; "
        f"the program had not read for {event['seconds']:.3f} s"
    )


def merged_losses(first: Event, second: Event) -> Event | None:
    """The two as one event, if they are losses with no read between them."""
    if not (is_loss(first) and is_loss(second)):
        return None
    read_before, read_after = (each["time"] - each["seconds"] for each in (first, second))
    if abs(read_after - read_before) > _SAME_TIME:
        return None
    # The totals cover events that are missing between the two.
    return second | {"count": first["count"] + second["total"] - first["total"]}


def findings(events: Iterable[Event]) -> list[str]:
    """For a failed test's report: all that was lost, and the longest time without a read."""
    stretches: list[Event] = []
    for event in filter(is_loss, events):
        if stretches and merged_losses(stretches[-1], event):
            stretches.pop()
        stretches.append(event)
    if not stretches:
        return []
    longest = max(stretches, key=lambda event: event["seconds"])
    line = describe_loss(longest | {"count": sum(event["total"] for event in stretches)})
    return [line + (f" (the longest of {len(stretches)} times)" if stretches[1:] else "")]
