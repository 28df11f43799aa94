"""The calls that tell the time."""

import errno
import struct
import time
from collections.abc import Callable
from functools import partial

from fusetty.host.clock import MARK, ORIGINS, SECOND
from fusetty.run.calls.timeouts import MICROSECOND, packed
from fusetty.run.calls.watches import Argument, Outcome, Watch, WatchedCall
from fusetty.run.clock.timeline import Timeline
from fusetty.run.tracer.tracee import Script, Tracee

REALTIME, MONOTONIC, BOOTTIME, TAI = 0, 1, 7, 11
# For each clock that we simulate, the one whose time it starts from: coarse and alarm clocks have
# that of the plain one. The clocks of processor time stay real.
_CLOCKS = {0: 0, 1: 1, 4: 4, 5: REALTIME, 6: MONOTONIC, 7: 7, 8: REALTIME, 9: BOOTTIME, 11: 11}
_CLOCK_TICK = SECOND // 100
_WORD = struct.Struct("Q")


class Readings:
    """Every clock starts from its true time."""

    def __init__(self, timeline: Timeline, page: "memoryview[int]") -> None:
        self._timeline = timeline
        starts = {clock: time.clock_gettime_ns(clock) for clock in set(_CLOCKS.values())}
        self.origins = {clock: starts[plain] for clock, plain in _CLOCKS.items()}
        for clock, origin in self.origins.items():
            page[ORIGINS + clock] = origin

    def watches(self, shortcut: Callable[[WatchedCall], Outcome]) -> list[Watch]:
        """For the listener. `shortcut` may answer a clock_gettime first."""
        simulated = (
            Argument(0, 0, mask=0xFFFFFFF0),
            Argument(0, time.CLOCK_PROCESS_CPUTIME_ID, mask=0xE, equal=False),  # or a thread's
            Argument(2, MARK, equal=False),
        )
        return [
            Watch("clock_gettime", partial(self._clock_gettime, shortcut), simulated),
            Watch("gettimeofday", self._gettimeofday),
            Watch("time", self._time),
            # Root's program would set the machine's own clock to a date that we have made up.
            Watch("clock_settime", lambda _: -errno.EPERM, (Argument(0, REALTIME),)),
            Watch("settimeofday", lambda _: -errno.EPERM),
        ]

    def mend_times(self, tracee: Tracee) -> Script:
        """times() gives true processor times, and as its result the ticks that have passed."""
        yield
        if (call := tracee.call) and call.result >= 0:
            ahead = self.origins[MONOTONIC] + self._timeline.look() - time.monotonic_ns()
            yield from tracee.end_call(call, call.result + ahead // _CLOCK_TICK)

    def _clock_gettime(
        self, shortcut: Callable[[WatchedCall], Outcome], request: WatchedCall
    ) -> Outcome:
        if (outcome := shortcut(request)) is not None:
            return outcome
        if (origin := self.origins.get(request.arguments[0] & 0xF)) is None:
            return None
        request.write(request.arguments[1], packed(origin + self._timeline.look()))
        return 0

    def _gettimeofday(self, request: WatchedCall) -> Outcome:
        now, zone = request.arguments[:2]
        if now:
            request.write(now, packed(self.origins[REALTIME] + self._timeline.look(), MICROSECOND))
        if zone:
            request.write(zone, bytes(8))
        return 0

    def _time(self, request: WatchedCall) -> Outcome:
        seconds = (self.origins[REALTIME] + self._timeline.look()) // SECOND
        if request.arguments[0]:
            request.write(request.arguments[0], _WORD.pack(seconds))
        return seconds
