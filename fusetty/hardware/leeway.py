"""How much unread input is our fault and not the reader's, and so must not be lost."""

from fusetty.engine.clock import Clock
from fusetty.hardware.data_line import LATE

MOST = 640 * 1024  # Bytes, as many as the ideal port keeps.
_HARMLESS_FRAMES = 512  # On a fast line, we are late long before LATE.
_BUSY_GAP = 0.001  # Reads that come within this many seconds were only waiting for us.
_LONGEST_PREEMPTION = 0.05  # Seconds.


class Leeway:
    """It is the input that comes while the server is late, or while it answers a busy reader.

    A read of one byte takes a kernel a microsecond and takes us a hundred, so a program that reads
    so can fall behind here although it would keep up on hardware.
    """

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.frame = 1.0  # The time of a character.
        self.size = 0.0  # In bytes.
        self._earned = 0.0  # The part that dates from before the last read.
        self._last_read = self._late_until = self._small_delays = 0.0
        self._preempted = (0, 0.0)  # The last reader that was asked about, and its total then.

    def input_came(self) -> None:
        """Note how late the server is with it."""
        clock = self._clock
        delay = clock.horizon - max(clock.now, self._late_until)
        if clock.horizon - clock.now > min(LATE, _HARMLESS_FRAMES * self.frame):
            self.size = min(self.size + delay / self.frame, MOST)
        else:
            self._small_delays += delay
        self._late_until = clock.horizon

    def program_read(self, pid: int, unread: int) -> None:
        """A program that has caught up needs no more leeway."""
        now = self._clock.now
        gap = now - self._last_read
        its_own = gap - self._small_delays
        if unread and _BUSY_GAP <= its_own < _LONGEST_PREEMPTION:
            its_own -= self._newly_preempted(pid)
        if its_own < _BUSY_GAP:
            self.size += gap / self.frame
        overdue = max(0, self._late_until - now) / self.frame
        self._earned = self.size = min(self.size, unread + overdue, MOST)
        self._last_read, self._small_delays = now, 0

    def forfeit(self) -> None:
        """The program has not read in time even so. Our delays since then did not hinder it."""
        self.size = self._earned

    def clear(self) -> None:
        """Nothing is unread."""
        self.size = self._earned = 0

    def _newly_preempted(self, pid: int) -> float:
        """Each of our answers makes the reader queue for a processor, as a kernel's does not."""
        (last_pid, before), total = self._preempted, self._clock.time_preempted(pid)
        self._preempted = pid, total
        return total - before if pid == last_pid else 0
