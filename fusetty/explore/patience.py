"""When a run that has not ended counts as a hang, or as a spin."""

import contextlib
import enum
import operator
import os
import select
from collections.abc import Collection, Generator, Iterable
from pathlib import Path

from fusetty.host import clock
from fusetty.host.monotonic import monotonic

REAL_HANG = 60.0  # seconds
SIMULATED_HANG = 3600.0
SPIN = 3.0  # seconds of processor time
# A program that polls makes simulated time dear. Once it has cost this much, REAL_HANG is enough.
_DEAR = 2.0  # seconds of processor time
_BUSY = 0.5  # of a thread's time; polling every millisecond takes well under that
_BEAT = 0.5  # seconds of real time between looks
_ROUNDING = 1e-3


class Stuck(enum.Enum):
    """How a run failed to end."""

    HANG = "hang"
    SPIN = "spin"


class Patience:
    """For one run. Call look() at each of looks()."""

    def __init__(
        self, timeout: float | None, is_simulated: bool, clean_seconds: float, clean_cost: float
    ) -> None:
        default = SIMULATED_HANG if is_simulated else REAL_HANG
        self._limit = (timeout or default) + clean_seconds
        self._dear_limit = (timeout or REAL_HANG) + clean_seconds
        self._is_simulated, self._clean = is_simulated, (clean_seconds, clean_cost)
        self._times: dict[Path, tuple[float, float]] = {}
        self._busy: dict[Path, float] = {}  # processor time since each thread last rested
        self._cost = self.waited = 0.0
        self.spinner: Path | None = None

    def looks(self, ended: int) -> Generator[float, None, None]:
        """The seconds so far, each time that a look is due, until `ended` is readable.

        A simulated wait takes no real time, and so it is interrupted only near the limits.
        """
        began, poll = monotonic(), select.poll()
        poll.register(ended, select.POLLIN)
        if not self._is_simulated:
            while not poll.poll(min(_BEAT, self.until_next_look()) * 1000):
                yield monotonic() - began
            return
        alarm = clock.real_timer()
        try:
            clock.set_real_timer(alarm, _BEAT)
            poll.register(alarm, select.POLLIN)
            while ended not in dict(poll.poll(min(self.until_next_look(), SIMULATED_HANG) * 1000)):
                started = clock.real_monotonic()
                yield monotonic() - began
                # Time stands still during a look, so on a crowded machine they must be rare.
                clock.set_real_timer(alarm, max(_BEAT, 10 * (clock.real_monotonic() - started)))
        finally:
            os.close(alarm)

    def until_next_look(self) -> float:
        """One comes well before each limit, to tell which call has lasted."""
        marks = (share * limit for limit in (self._dear_limit, self._limit) for share in (0.4, 1))
        return min((m - self.waited for m in marks if m > self.waited + _ROUNDING), default=_BEAT)

    def is_wearing_thin(self) -> bool:
        """Whether it has cost enough real time to stop, if it is stuck where another run hung."""
        clean_seconds, clean_cost = self._clean
        if self._is_simulated:
            return self._cost > 0.02 + 2 * clean_cost
        return self.waited > 3 + clean_seconds

    def look(
        self, waited: float, threads: Collection[Path], helpers: Collection[Path]
    ) -> Stuck | None:
        """Both are directories in /proc/PID/task: of the program, and of its far ends."""
        step, self.waited, clean_cost = waited - self.waited, waited, self._clean[1]
        before, self._times = self._times, _processor_times([*threads, *helpers])
        busy, self._busy = self._busy, {}
        for thread in self._times.keys() & before.keys():
            ran, queued = map(operator.sub, self._times[thread], before[thread])
            self._cost += ran
            # Simulated time stands still while a thread waits for a processor.
            if thread in threads and ran + queued * (not self._is_simulated) >= _BUSY * step:
                self._busy[thread] = busy.get(thread, 0) + ran
                if self._busy[thread] >= SPIN + 2 * clean_cost:
                    self.spinner = thread
        limit = self._dear_limit if self._cost > _DEAR + 2 * clean_cost else self._limit
        if self.spinner:
            return Stuck.SPIN
        return Stuck.HANG if waited >= limit - _ROUNDING else None


def _processor_times(threads: Iterable[Path]) -> dict[Path, tuple[float, float]]:
    """For how long each has run, and has waited to. A shell's loop runs in its children."""
    times = {}
    for thread in threads:
        with contextlib.suppress(OSError, ValueError):  # it has ended
            ran, queued, _ = (int(n) / 1e9 for n in (thread / "schedstat").read_bytes().split())
            if thread.name == thread.parent.parent.name:
                ticks = (thread / "stat").read_bytes().rpartition(b")")[2].split()[13:15]
                ran += sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")
            times[thread] = ran, queued
    return times
