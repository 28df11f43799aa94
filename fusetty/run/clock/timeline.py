"""When simulated time may move, and how far. Times are in nanoseconds since the start."""

from collections.abc import Callable
from functools import partial

from fusetty.engine.clock import Clock, Timer
from fusetty.host.clock import BASE, LOOKS, MOST_LOOKS, SECOND, time_on
from fusetty.run.clock.oversleep import Oversleeping

LOOK = 1000  # what a look at the clock takes, so that no two give the same time
_UNSEEN_LOOKS = 32  # that programs may take without asking us, and so without a chance to wake any
FREE = SECOND // 200  # processor time that takes no time, after all have been asleep
PATIENCE = SECOND // 40  # the same, while a thread that has just woken has yet to have its turn
# Some programs sleep a day at a time when they have nothing to do. Left to hang at full speed, they
# would soon be at dates that they cannot hold.
FASTEST = 2_000_000  # times the true rate
LAST = 100 * 365 * 86400 * SECOND
_AT_ONCE = SECOND // 1000  # of true time, with which every jump is credited


class Deadline(Timer):
    """`thread` is the one whose wait it ends. That of the wire or of a timer has none."""

    __slots__ = ("thread",)
    thread: int | None


class Timeline:
    """Its owner says what the processes are doing, by `all_asleep` and `computed`.

    `page` holds the time, for programs and servers to read. `on_change` is called when time may
    have to move sooner than was thought.
    """

    def __init__(
        self,
        true_time: Callable[[], int],
        page: "memoryview[int]",
        on_change: Callable[[], object],
    ) -> None:
        self._true_time, self._page, self._on_change = true_time, page, on_change
        self._timers = Clock()
        self._counted = 0  # the time when processor time was last counted
        self._owed = 0  # processor time for which no time has passed
        self._asleep_since: int | None = None  # in true time
        self._is_jumping = False
        self.holders: set[object] = set()
        self.oversleeping = Oversleeping()

    def now(self) -> int:
        """The time, for our own use."""
        return time_on(self._page, self._true_time)

    def look(self) -> int:
        """The time, for a program that asks."""
        if not self.holders:
            self._add(LOOK)
        return self.now()

    def timer(self, callback: Callable[[], object], thread: int | None = None) -> Deadline:
        """Give it to `start`. Name the thread if it ends that thread's wait."""
        timer = Deadline(self._timers, partial(self._expire, callback, thread))
        timer.thread = thread
        return timer

    def start(self, timer: Deadline, when: float) -> None:
        """A time that has passed is due at the next move."""
        if timer.thread is None:
            self.oversleeping.timer_set(self.now())
        else:
            self.oversleeping.wait_began(timer.thread, self.now(), when)
        if when < LAST:
            timer.at(when)
        else:
            timer.cancel()
        self._on_change()

    def until_next(self) -> float:
        """How far off the next deadline is."""
        return self._timers.next_deadline() - self.now()

    def all_asleep(self) -> bool:
        """Jump to the next deadline, and end that one wait. False if time has stayed."""
        self._owed, self._counted = 0, self.now()
        true_time, distance = self._true_time(), self.until_next()
        if self._asleep_since is None:
            self._asleep_since = true_time
        if distance > FASTEST * (true_time - self._asleep_since + _AT_ONCE):
            return False
        self._asleep_since, self._is_jumping = None, True
        self._move(max(0, int(distance)), most=1)
        self._is_jumping = False
        return True

    def computed(self, used: int, is_anyone_starting: bool) -> bool:
        """Let time pass for processor time, but not beyond a deadline. True if one has come."""
        self._asleep_since = None
        before, self._counted = self._counted, self.now()
        self._owed += max(0, used - (self._counted - before))  # looks have paid for the rest
        due = self._owed - (PATIENCE if is_anyone_starting else FREE)
        if due <= 0:
            return False
        distance = max(0, self.until_next())
        self._owed -= (step := int(min(due, distance)))
        self._move(step)
        return step == distance

    def follow_true_time(self) -> None:
        """While it is held: end the waits that are due."""
        self._timers.run_until(self.now())

    def hold(self, holder: object) -> None:
        """Run at the true rate until each holder has been released."""
        if not self.holders:
            self._page[BASE] = (self.now() - self._true_time()) << 1 | 1
        self.holders.add(holder)
        self._on_change()

    def release(self, holder: object) -> None:
        """Undo `hold`."""
        if self.holders == {holder}:
            self._counted, self._owed, self._asleep_since = self.now(), 0, None
            self._page[BASE] = (self._counted - self._page[LOOKS]) << 1
        self.holders.discard(holder)
        self._on_change()

    def _expire(self, callback: Callable[[], object], thread: int | None) -> None:
        if thread is not None and self._is_jumping:
            extra = self.oversleeping.extra_sleep(thread, self.now(), self._timers.next_deadline())
            self._add(extra)
            self._counted += extra
        self.oversleeping.woke(thread, self.now())
        callback()

    def _move(self, step: int, most: float = float("inf")) -> None:
        self._add(step)
        self._counted += step
        self._timers.run_until(self.now(), most)

    def _add(self, step: int) -> None:
        self._page[BASE] += step << 1
        self._page[MOST_LOOKS] = self._page[LOOKS] + _UNSEEN_LOOKS * LOOK


class Countdown:
    """A timer that may repeat. `on_expiry` is told how many times it has expired."""

    def __init__(self, timeline: Timeline, on_expiry: Callable[[int], object]) -> None:
        self._timeline, self._on_expiry = timeline, on_expiry
        self._timer = timeline.timer(self._expire)
        self._when: int | None = None
        self.interval = 0

    def set(self, when: int | None, interval: int = 0) -> None:
        """None stops it."""
        self._when, self.interval = when, interval
        self._timeline.start(self._timer, LAST if when is None else when)

    def left(self) -> int:
        """It is 0 only if the timer is stopped."""
        return 0 if self._when is None else max(1, self._when - self._timeline.now())

    def _expire(self) -> None:
        assert self._when is not None
        count = 1 + (self._timeline.now() - self._when) // self.interval if self.interval else 1
        self.set(self._when + count * self.interval if self.interval else None, self.interval)
        self._on_expiry(count)
