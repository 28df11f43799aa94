"""The data of one Modbus unit."""

import contextlib
import operator
from collections.abc import Iterator, Mapping, MutableMapping, Sequence
from typing import Any

from fusetty.client.arguments import as_seconds
from fusetty.errors import Error
from fusetty.far_ends.replies import LONGEST_PAUSE
from fusetty.model.text import quote

__tracebackhide__ = True

Cells = Mapping[int, int | Sequence[int]]

TABLES = {  # the least and the most that each holds
    "coils": (0, 1),
    "discrete_inputs": (0, 1),
    "holding_registers": (-0x8000, 0xFFFF),
    "input_registers": (-0x8000, 0xFFFF),
    "exceptions": (1, 0xFF),
}


class Table(MutableMapping[int, int]):
    """Numbers by their address. A list fills the addresses from its own onwards."""

    def __init__(self, name: str, cells: Cells | None) -> None:
        self._name = name
        self._cells: dict[int, int] = {}
        if isinstance(cells, Table) and cells._name == name:
            self._cells.update(cells._cells)
        elif not isinstance(cells, Mapping | None):
            raise Error(f"{name} is {quote(cells)}; use a dict by address, such as {{0: [1, 0]}}")
        else:
            for address, values in (cells or {}).items():
                self._add(address, values)

    def __getitem__(self, address: int) -> int:
        return self._cells[address]

    def __setitem__(self, address: int, values: int | Sequence[int]) -> None:
        self._cells.update(self._checked(address, values))

    def __delitem__(self, address: int) -> None:
        del self._cells[address]

    def __iter__(self) -> Iterator[int]:
        return iter(self._cells)

    def __len__(self) -> int:
        return len(self._cells)

    def __repr__(self) -> str:
        return repr(self._cells)

    def _add(self, address: int, values: Any) -> None:
        cells = self._checked(address, values)
        if twice := cells.keys() & self._cells.keys():
            raise Error(f"address {min(twice)} of {self._name} is given twice")
        self._cells.update(cells)

    def _checked(self, address: int, values: Any) -> dict[int, int]:
        is_run = isinstance(values, Sequence) and not isinstance(values, str | bytes)
        values = values if is_run else [values]
        first = _whole_number(address, f"an address in {self._name}", 0, 0xFFFF)
        if first + len(values) > 0x10000:
            raise Error(f"the values in {self._name} from {first} run past the last address, 65535")
        what, (least, most) = f"a value in {self._name}", TABLES[self._name]
        return {
            at: _whole_number(value, what, least, most) & 0xFFFF
            for at, value in enumerate(values, first)
        }


class ModbusUnit:
    """One address on a Modbus line, and its tables. A test may read and change them at any time.

    Each table is a dict from an address, counted from 0 as on the wire, to a number or to a list
    of numbers for the addresses from there. A request that touches an address in `exceptions`
    gets that exception code. Each reply begins `delay` seconds late.
    """

    # With slots, a misspelt table is an error.
    __slots__ = {
        "address": "Its address on the line.",
        "delay": "How many seconds late each reply begins.",
        **{name: f"Its {name.replace('_', ' ')}, by address." for name in TABLES},
    }

    def __init__(
        self,
        address: int,
        *,
        coils: Cells | None = None,
        discrete_inputs: Cells | None = None,
        holding_registers: Cells | None = None,
        input_registers: Cells | None = None,
        exceptions: Cells | None = None,
        delay: float = 0,
    ) -> None:
        self.address = _whole_number(address, "a unit's address", 1, 255)
        self.coils = Table("coils", coils)
        self.discrete_inputs = Table("discrete_inputs", discrete_inputs)
        self.holding_registers = Table("holding_registers", holding_registers)
        self.input_registers = Table("input_registers", input_registers)
        self.exceptions = Table("exceptions", exceptions)
        self.delay = as_seconds(delay, "a unit's delay", most=LONGEST_PAUSE)

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, Table(name, value) if name in TABLES else value)


def _whole_number(value: Any, what: str, least: int, most: int) -> int:
    with contextlib.suppress(TypeError):
        if least <= (number := operator.index(value)) <= most:
            return int(number)
    raise Error(f"{what} is {quote(value)}; use a whole number from {least} to {most}")
