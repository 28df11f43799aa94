"""A ready Modbus RTU device."""

from collections.abc import Mapping
from typing import Any

from fusetty.client.port import Port
from fusetty.errors import Error
from fusetty.far_ends.responder import Responder
from fusetty.far_ends.responder.modbus.rtu import LEAST_SILENCE
from fusetty.far_ends.responder.modbus.unit import ModbusUnit
from fusetty.model.text import quote

__tracebackhide__ = True


class Modbus(Responder):
    """Answers Modbus RTU requests from the tables of its `units`, which share one line.

    A frame ends after 3.5 characters of silence, or after `silence` seconds. `replies` are a
    Responder's: they match whole frames, and come before the tables.
    """

    _takes_a_file = False

    def __init__(
        self,
        port: Port,
        *units: ModbusUnit,
        replies: Mapping[Any, Any] | None = None,
        silence: float | None = None,
        format: str | None = None,
        keep_damaged: bool = False,
        strict: bool | None = None,
    ) -> None:
        if not units or not all(isinstance(unit, ModbusUnit) for unit in units):
            raise Error(
                f"the units are {quote(list(units))}; give one or more such as "
                "fusetty.ModbusUnit(1, holding_registers={0: [230, 50]})"
            )
        if len(by_address := {unit.address: unit for unit in units}) < len(units):
            raise Error("two units have the same address; give each its own")
        super().__init__(
            port,
            replies,
            silence=LEAST_SILENCE if silence is None else silence,
            format=format,
            keep_damaged=keep_damaged,
            strict=strict,
        )
        self._serve_modbus(by_address, counts_characters=silence is None)
