"""Habits that some firmware has and some has not, for a device that is its own USB serial port."""

from collections.abc import Iterable
from typing import Any

from fusetty.errors import Error
from fusetty.model.adapters.adapter import Adapter
from fusetty.model.chip import Chip
from fusetty.model.text import quote, unknown

HABITS = ("buffers-while-closed", "omits-zero-length-packet")  # Each is a field of Chip.


def checked(habits: object) -> tuple[str, ...]:
    """Their names, from a list or from one name alone. _ may stand for -."""
    habits = [habits] if isinstance(habits, str) else habits
    if not isinstance(habits, list | tuple | set | frozenset):
        raise Error(f"firmware is {quote(habits)}; use a list of {' and '.join(HABITS)}")
    names = {str(habit).strip().lower().replace("_", "-") for habit in habits}
    for name in sorted(names.difference(HABITS)):
        raise unknown("habit of firmware", name, HABITS)
    return tuple(sorted(names))


def chip_with(adapter: Adapter, habits: Iterable[str]) -> Chip:
    """The adapter's chip, under firmware that has these habits."""
    changes: dict[str, Any] = {habit.replace("-", "_"): True for habit in habits}
    chip = adapter.chip
    if changes and (chip.has_wire or not chip.rx_limit):
        raise Error(f"the {adapter.name} adapter has no such choices; remove it, or use cdc-acm")
    return chip._replace(**changes)
