"""The one parser of the keys and values in `faults`, `far_faults` and `disturb`."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from fusetty.errors import Error
from fusetty.model.text import look_alike, quote

SECONDS = {"s": 1, "ms": 1000, "us": 1_000_000}  # how many of each unit make one
_LONGEST_INT = 40  # digits
_PAIR = re.compile(
    r"(?:--)?(?P<name>[a-z]+(?:[ _-][a-z]+)*?)(?: ?[=:] ?| (?=[-+.0-9]))"
    r"(?P<value>[-+.0-9a-z%]+(?: (?:%|[mu]?s))?)(?:[ ,;]+|$)"
)
_NUMBER = re.compile(r"([-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]+)(?:e[-+]?[0-9]+)?) ?(%|[mu]?s)?")


class Pair(NamedTuple):
    """Both are in lower case."""

    name: str
    value: str

    def number(self, units: Mapping[str, int]) -> float | None:
        """Its value, if that is a number. One with no point, exponent or unit is an int."""
        if not (found := _NUMBER.fullmatch(self.value)):
            return None
        digits, unit = found.groups()
        if not unit:
            is_whole = digits.lstrip("+-").isdigit() and len(digits) < _LONGEST_INT
            return int(digits) if is_whole else float(digits)
        if unit not in units:
            raise Error(f"{self.name} is not measured in {unit}; give a plain number")
        return float(f"{float(digits) / units[unit]:.15g}")


def pairs_in(text: str, names: Iterable[str], example: str) -> Iterator[Pair]:
    """Such as `drop_rate=0.01`, `drop-rate: 1%` and `latency 16 ms`, or those of a JSON object.

    A name that is one of `names` but for spaces, hyphens and underscores is given as that one.
    """
    known = {name.replace("_", ""): name for name in names}
    rest = " ".join(re.sub("[{}\"']", "", text.lower()).split()).lstrip(" ,;")
    if comma := re.search("(?<![0-9])[0-9]+,[0-9]+", rest):
        raise Error(f"{quote(comma[0])} has a comma in it; write a number such as 0.01")
    start = 0
    while start < len(rest):
        if not (pair := _PAIR.match(rest, start)):
            cause = look_alike(rest[start:]) or f"give a value to {' or '.join(known.values())}"
            raise Error(f"{quote(rest[start:])} is not of the form {example}: {cause}")
        name, start = pair["name"], pair.end()
        yield Pair(known.get(re.sub("[ _-]", "", name), name), pair["value"])
