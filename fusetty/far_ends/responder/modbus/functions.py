"""What a unit does with each function code: the Modbus Application Protocol, V1.1b3, section 6."""

import struct
from collections.abc import Callable, Sequence

from fusetty.far_ends.responder.modbus.unit import ModbusUnit, Table

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, DEVICE_FAILURE, BUSY = 1, 2, 3, 4, 6
READS = (1, 2, 3, 4, 23)  # their replies are a count of bytes, and then the data

_ON = 0xFF00

Writes = list[tuple[Table, int, Sequence[int]]]  # each table, first address and values


class _Refused(Exception):
    def __init__(self, code: int) -> None:
        self.code = code


def exception_reply(function: int, code: int) -> bytes:
    return bytes((function | 0x80, code))


def respond(unit: ModbusUnit, pdu: bytes) -> tuple[bytes, Writes]:
    """The reply, and the writes that the caller is to carry out if it gives that reply."""
    function, request = pdu[0], _Transaction(unit, pdu[1:])
    try:
        if function not in _FUNCTIONS:
            raise _Refused(ILLEGAL_FUNCTION)
        return pdu[:1] + _FUNCTIONS[function](request), request.writes
    except _Refused as refusal:
        return exception_reply(function, refusal.code), []
    except struct.error:  # the request is too long or too short for its function
        return exception_reply(function, ILLEGAL_VALUE), []


class _Transaction:
    """As the specification's diagrams have it, quantities are checked before addresses."""

    def __init__(self, unit: ModbusUnit, data: bytes) -> None:
        self.unit, self._data = unit, data
        self.writes: Writes = []

    def read_bits(self, table: Table) -> bytes:
        first, count = struct.unpack(">HH", self._data)
        _require(1 <= count <= 2000)
        bits = sum(bit << place for place, bit in enumerate(self._read(table, first, count)))
        return _counted(bits.to_bytes(_bytes_for_bits(count), "little"))

    def read_registers(self, table: Table) -> bytes:
        first, count = struct.unpack(">HH", self._data)
        _require(1 <= count <= 125)
        return _counted(struct.pack(f">{count}H", *self._read(table, first, count)))

    def write_coil(self) -> bytes:
        address, value = struct.unpack(">HH", self._data)
        _require(value in (0, _ON))
        self._write(self.unit.coils, address, [value == _ON])
        return self._data

    def write_register(self) -> bytes:
        address, value = struct.unpack(">HH", self._data)
        self._write(self.unit.holding_registers, address, [value])
        return self._data

    def diagnose(self) -> bytes:
        """Only "Return Query Data", which masters use to see whether a unit is there."""
        if struct.unpack_from(">H", self._data) != (0,):
            raise _Refused(ILLEGAL_FUNCTION)
        return self._data

    def write_coils(self) -> bytes:
        first, count, size = struct.unpack_from(">HHB", self._data)
        _require(1 <= count <= 1968 and size == _bytes_for_bits(count) == len(self._data) - 5)
        bits = int.from_bytes(self._data[5:], "little")
        self._write(self.unit.coils, first, [bits >> place & 1 for place in range(count)])
        return self._data[:4]

    def write_registers(self) -> bytes:
        self._write(self.unit.holding_registers, *_registers_to_write(self._data, 123))
        return self._data[:4]

    def mask_register(self) -> bytes:
        address, kept, added = struct.unpack(">HHH", self._data)
        (old,) = self._read(self.unit.holding_registers, address, 1)
        self._write(self.unit.holding_registers, address, [old & kept | added & ~kept])
        return self._data

    def write_and_read_registers(self) -> bytes:
        first, count = struct.unpack_from(">HH", self._data)
        _require(1 <= count <= 125)
        start, values = _registers_to_write(self._data[4:], 121)
        old = self._read(self.unit.holding_registers, first, count)
        self._write(self.unit.holding_registers, start, values)
        new = dict(enumerate(values, start))
        now = (new.get(address, value) for address, value in enumerate(old, first))
        return _counted(struct.pack(f">{count}H", *now))

    def _read(self, table: Table, first: int, count: int) -> list[int]:
        addresses = range(first, first + count)
        if code := next(filter(None, map(self.unit.exceptions._cells.get, addresses)), None):
            raise _Refused(code)
        try:
            return [table[address] for address in addresses]
        except KeyError:
            raise _Refused(ILLEGAL_ADDRESS) from None

    def _write(self, table: Table, first: int, values: Sequence[int]) -> None:
        self._read(table, first, len(values))
        self.writes.append((table, first, values))


_FUNCTIONS: dict[int, Callable[[_Transaction], bytes]] = {
    1: lambda request: request.read_bits(request.unit.coils),
    2: lambda request: request.read_bits(request.unit.discrete_inputs),
    3: lambda request: request.read_registers(request.unit.holding_registers),
    4: lambda request: request.read_registers(request.unit.input_registers),
    5: _Transaction.write_coil,
    6: _Transaction.write_register,
    8: _Transaction.diagnose,
    15: _Transaction.write_coils,
    16: _Transaction.write_registers,
    22: _Transaction.mask_register,
    23: _Transaction.write_and_read_registers,
}


def _registers_to_write(data: bytes, most: int) -> tuple[int, tuple[int, ...]]:
    first, count, size = struct.unpack_from(">HHB", data)
    _require(1 <= count <= most and size == 2 * count)
    return first, struct.unpack(f">{count}H", data[5:])


def _require(is_legal_value: bool) -> None:
    if not is_legal_value:
        raise _Refused(ILLEGAL_VALUE)


def _bytes_for_bits(count: int) -> int:
    return (count + 7) // 8


def _counted(data: bytes) -> bytes:
    return bytes([len(data)]) + data
