"""Which speeds a driver takes, what it says that it took, and what its chip then makes."""

import bisect
import enum
import errno
from collections.abc import Callable
from dataclasses import dataclass

from fusetty.errors import refusal
from fusetty.model import abi
from fusetty.model.framing import MAX_SPEED
from fusetty.model.settings import Settings

FALLBACK = 9600
_TOLERANCE = 0.02  # speeds this close are the same speed, to Linux and to a receiver


class Beyond(enum.Enum):
    """What becomes of a speed that is out of range."""

    REFUSED = enum.auto()
    OLD_ONE_STAYS = enum.auto()
    FALLS_BACK = enum.auto()
    CLAMPED = enum.auto()


class Report(enum.Enum):
    """What the settings say afterwards."""

    AS_ASKED = enum.auto()
    BY_NAME = enum.auto()  # as asked, but BOTHER 9600 reads back as B9600
    AS_TAKEN = enum.auto()  # by name too, and with one speed for both directions


@dataclass(frozen=True)
class Speeds:
    lowest: int = 1
    highest: int = MAX_SPEED
    beyond: Beyond = Beyond.REFUSED
    report: Report = Report.BY_NAME
    steps: tuple[tuple[int, int], ...] = ()  # the last speed of a range, and the one it gets
    rounding: Callable[[int], int] | None = None  # the driver works out what the chip will make
    clock: int = 0  # the chip divides this by a whole number
    divisor_bits: int = 32  # a larger divisor loses its high bits
    odd_divisors_from: int = 0  # below this the chip has only even ones

    def taken(self, wanted: int, old: int) -> int:
        if not self.lowest <= wanted <= self.highest:
            if self.beyond is Beyond.REFUSED:
                raise refusal(errno.EINVAL)
            if self.beyond is Beyond.OLD_ONE_STAYS:
                return _nearest_named(old) or old
            if self.beyond is Beyond.FALLS_BACK:
                return FALLBACK
            wanted = min(max(wanted, self.lowest), self.highest)
        if self.rounding:
            return self.rounding(wanted)
        step = bisect.bisect_left(self.steps, (wanted, 0))
        return self.steps[step][1] if step < len(self.steps) else wanted

    def on_the_wire(self, speed: int) -> float:
        """The speed that the chip makes when the driver has taken this one."""
        if self.rounding:
            return _nearest_named(speed) or speed
        divisor = int(self.clock / speed + 0.5) % (1 << self.divisor_bits)
        if self.clock and divisor < self.odd_divisors_from:
            divisor = min(
                reversed(range(2, self.odd_divisors_from + 2, 2)),
                key=lambda even: abs(self.clock / even - speed),
            )
        made = min(self.clock / max(1, divisor), self.highest) if self.clock else speed
        return made if abs(made - speed) > speed * _TOLERANCE else speed


def reported(settings: Settings, ospeed: int, ispeed: int) -> Settings:
    """With these speeds, under their names if they have any. Only BOTHER asks for exactness."""
    asked_input = (settings.cflag & abi.CIBAUD) >> abi.IBSHIFT
    codes = _code(ospeed, settings.cflag & abi.CBAUD)
    if asked_input:
        codes |= _code(ispeed or ospeed, asked_input) << abi.IBSHIFT
    return settings.with_speed(ospeed, ispeed).with_bits("cflag", abi.CBAUD | abi.CIBAUD, codes)


def _code(speed: int, asked: int) -> int:
    near = asked != abi.BOTHER and _nearest_named(speed)
    return abi.CODE_OF_SPEED.get(near or speed, abi.BOTHER)


def _nearest_named(speed: int) -> int:
    """0 if none is near."""
    return next((n for n in abi.CODE_OF_SPEED if abs(n - speed) <= speed * _TOLERANCE), 0)
