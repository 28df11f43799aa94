"""Hayes's way out of a call's data: a pause, three escape characters, and a pause."""

from fusetty.far_ends.modem.hayes.parameters import ESCAPE, GUARD_TIME, Parameters


class EscapeDetector:
    """Times are the wire's, so a busy machine makes no pauses and hides none."""

    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._count = 0
        self.last_heard = -float("inf")

    @property
    def guard(self) -> float:
        return self._parameters[GUARD_TIME] / 50

    def reset(self) -> None:
        self._count = 0

    def is_complete(self, now: float = float("inf")) -> bool:
        """Whether it is an escape, if nothing more has come by `now`."""
        return self._count == 3 and (not self.guard or now - self.last_heard >= self.guard)

    def feed(self, data: bytes, start: float, end: float) -> int:
        """How much of `data` comes before an escape, or is part of it."""
        character = bytes((self._parameters[ESCAPE],))
        after_pause, self.last_heard = start - self.last_heard >= self.guard, end
        if not character.isascii():
            return len(data)
        if not self.guard:
            seen = character * self._count + data
            before, found, after = seen.partition(character * 3)
            self._count = 3 if found else len(before) - len(before.rstrip(character))
            return len(data) - len(after)
        if data.strip(character) or not (after_pause or self._count):
            self._count = 0
        else:
            self._count = len(data) + (0 if after_pause else self._count)
        return len(data)
