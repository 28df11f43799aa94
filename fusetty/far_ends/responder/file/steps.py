"""A reply in a file: one step, or a list of them."""

from collections.abc import Iterator, Mapping
from enum import Enum
from typing import NamedTuple

from fusetty.client.arguments import as_format
from fusetty.far_ends.connection import Command
from fusetty.far_ends.replies import LONGEST_PAUSE, line_change
from fusetty.far_ends.responder.file.entry import Entry
from fusetty.far_ends.responder.file.template import BYTES, Scope, Template, read_template
from fusetty.far_ends.responder.file.values import Value, read_assignments
from fusetty.model import abi

__tracebackhide__ = True

_KEYS = ("hex", "pause", *abi.INPUT_LINES, "format", "set", "do")


class Action(Enum):
    UNPLUG = "unplug"
    PLUG = "plug"
    BREAK = "break"
    RESET = "reset"


class Assignment(NamedTuple):
    values: Mapping[str, Value]


Step = Template | Command | Assignment | Action
Script = tuple[Step, ...]


def read_script(entry: Entry, scope: Scope) -> Script:
    entries = entry.items("a list") if isinstance(entry.value, list) else [entry]
    return tuple(step for each in entries for step in _steps(each, scope))


def read_scripts(entry: Entry | None, scope: Scope) -> list[Script]:
    """A list of replies, such as `turns`."""
    entries = entry.items('a list of replies, such as ["one", "two"]') if entry else []
    return [read_script(each, scope) for each in entries]


def read_pause(entry: Entry) -> Command:
    return {"pause": entry.seconds(0, LONGEST_PAUSE)}


def read_format(entry: Entry) -> str:
    text = entry.value if type(entry.value) is int else entry.text()
    with entry.blamed():
        return as_format(text)


def _steps(entry: Entry, scope: Scope) -> Iterator[Step]:
    if isinstance(entry.value, str):
        yield read_template(entry, scope)
        return
    if not isinstance(entry.value, dict) or not entry.value:
        raise entry.is_not(f"{BYTES}, or a step such as {{ pause = 0.5 }}")
    keys = entry.table(_KEYS)
    if len(keys) > 1 and not keys.keys() <= {*abi.INPUT_LINES}:
        raise entry.error("a step does one thing; write a list, with one in each pair of braces")
    for key, value in keys.items():
        if key == "hex":
            yield read_template(entry, scope)
        elif key == "pause":
            yield read_pause(value)
        elif key == "format":
            yield {"switch": read_format(value)}
        elif key == "set":
            yield Assignment(read_assignments(value, scope.values))
        elif key == "do":
            yield Action(value.word("action", [action.value for action in Action]))
        elif value.value in (True, False, "auto"):
            yield line_change(key, None if value.value == "auto" else value.value)
        else:
            raise value.is_not('true, false or "auto"')
