"""What can be made to go wrong with the characters that a port receives."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace

from fusetty.errors import Error
from fusetty.model.key_values import SECONDS, pairs_in
from fusetty.model.text import quote, unknown

_HIGHEST = {"bit_error_rate": 1, "drop_rate": 1, "latency": 10, "seed": 2**63 - 1}
_UNITS = {"bit_error_rate": {"%": 100}, "drop_rate": {"%": 100}, "latency": SECONDS}
_LONGEST = 4096


@dataclass(frozen=True)
class Faults:
    bit_error_rate: float = 0  # the chance that a data, parity or stop bit is flipped
    drop_rate: float = 0  # the chance that a character vanishes
    latency: float = 0  # seconds that a USB adapter holds a part-filled packet
    seed: int = 0

    def changed(self, values: Mapping[str, object]) -> "Faults":
        for name, value in values.items():
            if name not in _HIGHEST:
                raise unknown("fault", name, _HIGHEST)
            kinds = (int,) if name == "seed" else (int, float)
            if type(value) not in kinds or not 0 <= value <= _HIGHEST[name]:  # type: ignore[operator]
                number = "a whole number" if name == "seed" else "a number"
                raise Error(f"{name} is {quote(value)}; use {number} from 0 to {_HIGHEST[name]}")
        return replace(self, **values)  # type: ignore[arg-type]

    def changed_by_text(self, text: str) -> "Faults":
        """Pairs such as `drop_rate=0.01`, `drop-rate: 1%` or `latency 16 ms`, or status's JSON."""
        if len(text) > _LONGEST:
            raise Error(f"faults take at most {_LONGEST} characters; give each one once")
        values: dict[str, object] = {}
        for pair in pairs_in(text, _HIGHEST, "drop_rate=0.01"):
            if pair.name not in _HIGHEST:
                raise unknown("fault", pair.name, _HIGHEST)
            if (number := pair.number(_UNITS.get(pair.name, {}))) is None:
                raise Error(f"{pair.name} is {quote(pair.value)}; use a number")
            values[pair.name] = number if pair.name == "seed" else float(number)
        return self.changed(values)

    def __str__(self) -> str:
        return " ".join(f"{name}={value}" for name, value in asdict(self).items())
