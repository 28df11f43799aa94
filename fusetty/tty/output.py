"""A terminal's output, from the calls that write it to its driver.

write() --> output processing --> delay queue --> driver
                   ^ echo
"""

import errno
from collections import deque
from collections.abc import Callable

from fusetty.engine.calls import WRITABLE, Call
from fusetty.engine.clock import Clock
from fusetty.engine.run_queue import Work
from fusetty.engine.waits import blame
from fusetty.tty.delay_queue import DelayQueue
from fusetty.tty.discipline.discipline import Discipline
from fusetty.tty.drivers.driver import Driver

_SLICE = 4096  # bytes processed in one turn


class Output:
    """Writes are served whole, in the order they came."""

    def __init__(
        self,
        clock: Clock,
        driver: Driver,
        discipline: Discipline,
        on_progress: Callable[[], object],
    ) -> None:
        self._driver, self._discipline, self._on_progress = driver, discipline, on_progress
        self._work = Work(clock.run_queue, self._process)
        self.wake = self._work.schedule
        self._delays = DelayQueue(driver, clock, self.wake)
        self._waiting: deque[tuple[Call, bytes]] = deque()
        self._sent = 0  # of the oldest call
        self._refusing = False
        self.has_written = False  # since the last input, for which Input clears it
        self._echo_waits_for_room = False
        self.queued, self.is_empty = self._delays.queued, self._delays.drained

    def write(self, call: Call, data: bytes) -> None:
        """Answer the call once all of `data` is queued, or as much as it will wait for."""
        self.has_written = True
        if not self._waiting:
            sent = self._push(data)
            if sent == len(data):
                call.finish(sent)
                return
            self._sent = sent
        elif call.nonblocking:
            call.fail(errno.EAGAIN)
            return
        call.on_interrupt = self._interrupt
        self._waiting.append((call, data))
        self.wake()

    def write_message(self, data: bytes) -> None:
        """Send what there is room for, unprocessed and ahead of the calls that wait."""
        self._discipline.begin_write()
        self._delays.send([data[: self._delays.room()]])

    def send_echo(self, has_reader: bool = False) -> None:
        discipline, delays = self._discipline, self._delays
        is_due = has_reader or self._echo_waits_for_room or not discipline.defers_echo
        while is_due and (pieces := discipline.render_echo(delays.room())):
            delays.send(pieces)
        is_left = discipline.trim_echo()
        self._echo_waits_for_room = is_due and is_left and not discipline.stopped

    def set_stopped(self, stopped: bool) -> None:
        self._driver.set_stopped(stopped)
        self.wake()

    def set_refusing(self, refusing: bool) -> None:
        """Whether writes get EIO, because the far end is gone."""
        self._refusing = refusing
        self.wake()

    def flush(self) -> None:
        self._delays.flush()
        self.wake()

    def end_calls(self) -> None:
        while self._waiting:
            self._end(errno.EIO)

    def drained(self) -> bool:
        """Nothing is queued, and no write is waiting to queue more."""
        return not self._waiting and self._delays.drained()

    def poll(self) -> int:
        return WRITABLE if not self._waiting and self._delays.writable() else 0

    def _push(self, data: bytes) -> int:
        """Send as much as there is room for, and say how much that was."""
        discipline, delays, driver = self._discipline, self._delays, self._driver
        if self._refusing:
            return 0
        is_raw = discipline.begin_write()
        if not delays.is_holding:
            if is_raw:
                return driver.write(data)  # there is nothing to process, echo or wait for
            if len(data) <= _SLICE and (lines := discipline.whole_lines(data, driver.room())):
                driver.write(lines)
                return len(data)
        self.send_echo()
        taken, pieces = discipline.process_output(data[:_SLICE], delays.room())
        self._work.credit -= len(pieces)
        delays.send(pieces)
        return len(data) if discipline.discarding else taken

    def _process(self) -> None:
        if self._delays.is_holding:
            self._delays.advance()
        if self._echo_waits_for_room:
            self.send_echo()
        while self._waiting and self._serve_oldest():
            pass
        self._on_progress()

    def _serve_oldest(self) -> bool:
        """True if the call has been answered."""
        call, data = self._waiting[0]
        try:
            sent = self._push(data[self._sent :])
        except Exception:
            blame(call)
            sent = len(data)
        self._sent += sent
        if self._sent >= len(data):
            self._end(0)
        elif self._refusing:
            self._end(errno.EIO)
        elif sent:
            self.wake()  # by our next turn, the far end may have made more room
        elif call.nonblocking:
            self._end(errno.EAGAIN)
        return call.done

    def _end(self, code: int) -> None:
        call, _ = self._waiting.popleft()
        sent, self._sent = self._sent, 0
        if sent or not code:
            call.finish(sent)
        else:
            call.fail(code)

    def _interrupt(self, call: Call) -> None:
        if self._waiting and self._waiting[0][0] is call:
            self._end(errno.EINTR)
        else:
            for entry in [entry for entry in self._waiting if entry[0] is call]:
                self._waiting.remove(entry)
            call.fail(errno.EINTR)
        self.wake()
