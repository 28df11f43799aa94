"""The tables [modbus.N] of a responder file."""

from collections.abc import Iterator
from typing import Any

from fusetty.far_ends.responder.file.entry import Entry
from fusetty.far_ends.responder.file.steps import read_pause
from fusetty.far_ends.responder.modbus.unit import TABLES, ModbusUnit

__tracebackhide__ = True


def read_units(table: Entry) -> dict[int, dict[str, Any]]:
    """The arguments of each ModbusUnit, by its address."""
    if not table.value or not isinstance(table.value, dict):
        raise table.error("give each unit a table with its address, such as [modbus.1]")
    units = {}
    for address, entry in _numbered(table, "a unit's address, as in [modbus.1]"):
        with entry.blamed():
            unit = ModbusUnit(address)
        keys = entry.table((*TABLES, "delay"))
        arguments: dict[str, Any] = {}
        if "delay" in keys:
            arguments["delay"] = read_pause(keys.pop("delay"))["pause"]
        for name, cells in keys.items():
            for start, values in _numbered(cells, "an address, as in { 0 = [1, 2], 0x10 = 3 }"):
                with values.blamed():
                    getattr(unit, name)._add(start, values.value)
            arguments[name] = getattr(unit, name)
        units[address] = arguments
    return units


def _numbered(table: Entry, expected: str) -> Iterator[tuple[int, Entry]]:
    seen = set()
    for key, entry in table.table().items():
        try:
            number = int(key[:20], 16 if key.lower().startswith("0x") else 10)
        except ValueError:
            raise entry.error(f"expected this key to be {expected}") from None
        if number in seen:
            raise entry.error(f"{number} is given twice")
        seen.add(number)
        yield number, entry
