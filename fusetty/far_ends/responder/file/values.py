"""The named values of a device, which requests set and replies show."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from fusetty.errors import Error
from fusetty.far_ends.responder.file.entry import Entry
from fusetty.model.text import quote, unknown

__tracebackhide__ = True

Value = bool | int | float | str

_KINDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}
_KEYS = ("initial", "min", "max", "choices")


@dataclass(frozen=True)
class Declared:
    """What a value starts as, and what it may become."""

    kind: type
    initial: Value
    least: float = -math.inf
    most: float = math.inf
    choices: tuple[Value, ...] = ()

    def allows(self, value: Any) -> bool:
        if type(value) is not self.kind and (type(value), self.kind) != (int, float):
            return False
        if self.choices:
            return value in self.choices
        return self.kind is str or (self.least <= value <= self.most and abs(value) < 1e308)

    def expected(self) -> str:
        if self.choices:
            return f"one of {quote(list(self.choices))}"
        bounds = (("from", self.least), ("up to", self.most))
        words = (f" {word} {bound}" for word, bound in bounds if abs(bound) != math.inf)
        return _KINDS[self.kind] + "".join(words)

    def read(self, entry: Entry) -> Any:
        if not self.allows(entry.value):
            raise entry.is_not(self.expected())
        return entry.text() if self.kind is str else self.kind(entry.value)


class Values(Mapping[str, Value]):
    """The present values of one device. A test may read them and assign to them."""

    def __init__(self, declared: Mapping[str, Declared], on_change: Callable[[], object]) -> None:
        self._declared, self._on_change = declared, on_change
        self._present = initial_values(declared)

    def __getitem__(self, name: str) -> Value:
        return self._present[name]

    def __setitem__(self, name: str, value: Value) -> None:
        if name not in self._declared:
            raise unknown("value", name, self._declared)
        if not (declared := self._declared[name]).allows(value):
            raise Error(f"{name} cannot be {quote(value)}; use {declared.expected()}")
        self._update({name: declared.kind(value)})

    def __iter__(self) -> Iterator[str]:
        return iter(self._present)

    def __len__(self) -> int:
        return len(self._present)

    def __repr__(self) -> str:
        return repr(self._present)

    def _update(self, changes: Mapping[str, Value]) -> None:
        if not self._are(changes):
            self._present.update(changes)
            self._on_change()

    def _are(self, wanted: Mapping[str, Value]) -> bool:
        return wanted.items() <= self._present.items()


def initial_values(declared: Mapping[str, Declared]) -> dict[str, Value]:
    return {name: each.initial for name, each in declared.items()}


def read_declarations(table: Entry) -> dict[str, Declared]:
    """The table [values]."""
    entries = table.table()
    for name, entry in entries.items():
        if not re.fullmatch("[A-Za-z_][A-Za-z0-9_]*", name) or name == "checksum":
            raise entry.error("a name is letters, digits and _, and not checksum; choose another")
    return {name: _declaration(entry) for name, entry in entries.items()}


def read_assignments(table: Entry | None, declared: Mapping[str, Declared]) -> dict[str, Value]:
    """The table of a `set` or a `when`."""
    entries = table.table() if table else {}
    for name, entry in entries.items():
        if name not in declared:
            raise entry.error(undeclared(name, declared))
    return {name: declared[name].read(entry) for name, entry in entries.items()}


def undeclared(name: str, declared: Mapping[str, Declared]) -> Error:
    if declared:
        return unknown("value", name, declared)
    return Error(f"unknown value {quote(name)}; declare it under [values]")


def _declaration(entry: Entry) -> Declared:
    is_table = isinstance(entry.value, dict)
    keys = entry.table(_KEYS, required=["initial"]) if is_table else {"initial": entry}
    initial, bounds = keys["initial"], [keys[key] for key in ("min", "max") if key in keys]
    if (kind := type(initial.value)) not in _KINDS:
        raise initial.is_not("a number, text, true or false")
    if bounds and (kind in (str, bool) or "choices" in keys):
        raise bounds[0].error("min and max are for a number that has no choices")
    listed = keys["choices"].items("a list") if "choices" in keys else []
    if kind is int and any(type(each.value) is float for each in (*bounds, *listed)):
        kind = float
    read = Declared(kind, initial.value).read
    least = read(keys["min"]) if "min" in keys else -math.inf
    most = read(keys["max"]) if "max" in keys else math.inf
    choices = tuple(map(read, listed))
    start = Declared(kind, initial.value, least, most, choices).read(initial)
    return Declared(kind, start, least, most, choices)
