"""The time that has passed in a GNSS log, by the times of day that the receiver reports."""

_DAY = 86400
_JUMP = 10  # seconds; a clock that moves further than this may have been set
_EPOCH = 2  # seconds within which two protocols' first times are taken to be of one clock


class ReceiverClock:
    """`elapsed` is seconds since the first time in the log. It never runs backwards.

    Each protocol is followed by itself, since their times may differ by leap seconds.
    """

    def __init__(self) -> None:
        self.elapsed = 0.0
        self._tracks: dict[str, _Track] = {}

    def read(self, protocol: str, time_of_day: float, has_fix: bool) -> None:
        """Take note of a message that bears a time."""
        if protocol not in self._tracks:
            ahead = [_between(track.time_of_day, time_of_day) for track in self._tracks.values()]
            step = ahead[0] if ahead and 0 < ahead[0] <= _EPOCH else 0
            self._tracks[protocol] = _Track(time_of_day, self.elapsed + step)
        track = self._tracks[protocol]
        track.move_to(time_of_day, has_fix)
        self.elapsed = max(self.elapsed, track.elapsed)


class _Track:
    """Without a fix a receiver may report any time, so only two fixes prove a long pause."""

    def __init__(self, time_of_day: float, elapsed: float) -> None:
        self.time_of_day, self.elapsed = time_of_day, elapsed
        self._last_fix: tuple[float, float] | None = None  # those two, as they were then

    def move_to(self, time_of_day: float, has_fix: bool) -> None:
        step = _between(self.time_of_day, time_of_day)
        if -_JUMP <= step < 0:
            return  # a straggler from an earlier fix
        self.time_of_day = time_of_day
        self.elapsed += step if 0 <= step <= _JUMP else 1
        if has_fix:
            if self._last_fix:
                then, elapsed = self._last_fix
                self.elapsed = max(self.elapsed, elapsed + _between(then, time_of_day))
            self._last_fix = time_of_day, self.elapsed


def _between(earlier: float, later: float) -> float:
    return (later - earlier + _DAY / 2) % _DAY - _DAY / 2
