"""Noticing that data crosses a wire whose ends disagree about its format."""

from collections.abc import Iterable

from fusetty.engine.trace_source import Event
from fusetty.model.framing import Framing

_HARMLESS = 0.02  # a speed may be off by this much, as a real divisor leaves it


class Mismatches:
    """Tells of each once, for as long as it lasts."""

    def __init__(self) -> None:
        self._format = ""
        self._others: list[tuple[str, Framing]] = []
        self._told: list[tuple[str, Framing]] = []

    def shown_by(self, data: Event, others: Iterable[tuple[str, Framing]]) -> list[Event]:
        format, others = str(data["format"]), list(others)
        if format == self._format and others == self._others:
            return []
        told = self._told if format == self._format else []
        self._format, self._others = format, others
        self._told = [other for other in others if _disagree(format, other[1])]
        return [
            {
                "time": data["time"],
                "event": "mismatch",
                "format": format,
                "other": name,
                "other_format": str(theirs),
            }
            for name, theirs in self._told
            if (name, theirs) not in told
        ]


def _disagree(format: str, other: Framing) -> bool:
    """Stop bits do not count: a receiver checks only the first."""
    speed, bits = format.split()
    same_bits = bits.startswith(f"{other.size}{other.parity}")
    return not same_bits or abs(float(speed) - other.baud) > _HARMLESS * other.baud
