"""The states of a traced thread, and every change from one to another."""

import enum


class State(enum.Enum):
    """Who decides what the thread does at its next stop."""

    FREE = enum.auto()  # the tracer, afresh at each stop
    HELD = enum.auto()  # it stays at a call's entry until the call has been answered
    SCRIPT_DUE = enum.auto()  # a script, which has yet to begin
    SCRIPTED = enum.auto()  # a script, which has begun
    GONE = enum.auto()  # nobody: it has exited, or another tracer has it


class Event(enum.Enum):
    """What changes a state."""

    HOLD = enum.auto()
    ANSWER = enum.auto()
    SCHEDULE = enum.auto()
    BEGIN = enum.auto()
    END = enum.auto()
    EXEC = enum.auto()  # its own, or that of another thread, which takes over its number
    LEAVE = enum.auto()


_AT_ANY_TIME = {Event.EXEC: State.FREE, Event.LEAVE: State.GONE}

# An event that a state does not list is a bug of ours.
CHANGES: dict[State, dict[Event, State]] = {
    State.FREE: {
        Event.HOLD: State.HELD,
        Event.SCHEDULE: State.SCRIPT_DUE,
        Event.BEGIN: State.SCRIPTED,
        **_AT_ANY_TIME,
    },
    State.HELD: {
        Event.ANSWER: State.FREE,
        Event.SCHEDULE: State.SCRIPT_DUE,
        **_AT_ANY_TIME,
    },
    State.SCRIPT_DUE: {
        Event.BEGIN: State.SCRIPTED,
        **_AT_ANY_TIME,
    },
    State.SCRIPTED: {
        Event.END: State.FREE,
        **_AT_ANY_TIME,
    },
    State.GONE: {},
}
