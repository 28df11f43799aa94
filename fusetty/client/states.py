"""Follows a port's state through its trace, so that a wait misses no change, however brief."""

from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

from fusetty.client.streams import Trace
from fusetty.errors import Error
from fusetty.host.monotonic import monotonic
from fusetty.model import abi
from fusetty.model.text import quote, unknown
from fusetty.traces.file import Event

__tracebackhide__ = True

_NAMES = ("open", "present", "speed", *abi.MODEM_LINES)
_CHANGES = ("open", "close", "hangup", "plug", "unplug", "settings", "gap", *abi.MODEM_LINES)
_SHOWN = 8  # states in an error

Status = dict[str, Any]


def wait_for_state(
    trace: Trace, status: Callable[[], Status], wanted: Mapping[str, object], timeout: float | None
) -> None:
    deadline = None if timeout is None else monotonic() + timeout
    name, state = _snapshot(trace, status)
    _check(name, wanted, state)
    seen: deque[str] = deque(maxlen=_SHOWN)
    events: deque[Event] = deque()
    is_late = False
    while (now := _show(wanted, state)) != _show(wanted, wanted):
        if not seen or seen[-1] != now:
            seen.append(now)
        if events and events[0]["event"] == "gap":
            _, state = _snapshot(trace, status)
            events.clear()
        elif events:
            _apply(events.popleft(), state)
        elif is_late:
            raise Error(
                f"{name} did not have {_show(wanted, wanted)} within {timeout:g} s; "
                f"it had {', then '.join(seen)}"
            )
        else:
            left = None if deadline is None else deadline - monotonic()
            is_late = left is not None and left <= 0
            events += trace.read(left)


def _check(port: str, wanted: Mapping[str, object], state: Mapping[str, int]) -> None:
    if not wanted:
        raise Error("wait_for needs something to wait for, such as open=True")
    for name, value in wanted.items():
        if name not in _NAMES:
            raise unknown("state", name, _NAMES)
        if name not in state:
            raise Error(f"{port} has no {name}; it is another kind of device")
        if not isinstance(value, int) or (name != "speed" and value not in (0, 1)):
            remedy = "a whole number" if name == "speed" else "True or False"
            raise Error(f"{name} is {quote(value)}; use {remedy}")


def _show(names: Mapping[str, object], state: Mapping[str, Any]) -> str:
    return " ".join(f"{n}={state[n] if n == 'speed' else bool(state[n])}" for n in names)


def _snapshot(trace: Trace, read_status: Callable[[], Status]) -> tuple[str, dict[str, int]]:
    """A state from which the trace's next events go on."""
    status = read_status()
    while any(event["event"] in _CHANGES for event in trace.read()):
        status = read_status()
    state = {"open": len(status["open"]), "present": status["present"], **status["lines"]}
    return status["name"], state | {"speed": status["settings"]["speed"]}


def _apply(event: Event, state: dict[str, int]) -> None:
    name = event["event"]
    if name in abi.MODEM_LINES:
        state[name] = event["value"]
    elif name in ("open", "close", "hangup"):
        state["open"] = {"open": state["open"] + 1, "close": state["open"] - 1}.get(name, 0)
    elif name in ("plug", "unplug"):
        state["present"] = name == "plug"
    elif name == "settings":
        state["speed"] = int(float(event["value"].split()[0]))
