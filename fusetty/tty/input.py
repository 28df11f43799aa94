"""A terminal's input, from its driver to the calls that read it.

receive() --> flip buffer --> discipline --> take() --> reads
"""

import select
import signal
from collections.abc import Callable

from fusetty.engine.calls import READABLE, Call, Source
from fusetty.engine.clock import Clock
from fusetty.engine.run_queue import TURN_COST, Work
from fusetty.model.dialects.dialect import WhenFull
from fusetty.model.framing import ERROR_OF_FLAG, LineError
from fusetty.tty.discards import Discards
from fusetty.tty.discipline.discipline import Discipline
from fusetty.tty.discipline.effects import Effect
from fusetty.tty.drivers.driver import Driver
from fusetty.tty.flip_buffer import FlipBuffer
from fusetty.tty.jobs import Jobs
from fusetty.tty.output import Output
from fusetty.tty.reads import Reads, Rule

_LOW_ROOM = 4096  # a driver that was told of less is invited when there is more
_BULK = 1024  # bytes at once
# Short inputs that come this closely, unanswered, are a stream. Its reader wakes once in a batch.
_STREAM_GAP, _BATCH_TIME = 0.0002, 0.002  # seconds
# A program that has had so many reads cut short copes with them, and is spared any more.
_SHORT_READS = 8
_SIGNALS = {
    Effect.INTERRUPT: signal.SIGINT,
    Effect.QUIT: signal.SIGQUIT,
    Effect.SUSPEND: signal.SIGTSTP,
}


class Input:
    take: Callable[[int], bytes | None]  # what reads call
    discards: Discards

    def __init__(
        self,
        clock: Clock,
        source: Source,
        driver: Driver,
        discipline: Discipline,
        output: Output,
        jobs: Jobs,
    ) -> None:
        self._source, self._driver, self._discipline = source, driver, discipline
        self._clock, self._output, self._jobs = clock, output, jobs
        self._dialect = dialect = discipline.dialect
        self._flip_buffer = FlipBuffer(driver.flip_limit)
        self._read_buffer = discipline.read_buffer
        self._reads = Reads(clock, self)
        self._work = Work(clock.run_queue, self._process)
        self._wake_last = Work(clock.run_queue, self._work.schedule)
        self._nearly_full = dialect.input_limit + 1 - dialect.flow_margin
        self._longest_read = driver.flip_limit if driver.long_reads else dialect.input_limit
        self._discards_when_full = dialect.when_full is WhenFull.DISCARD_ALL
        self._throttled = self._room_ran_low = False
        self._short_reads = 0  # since the open, for want of what a device was holding back
        self._is_bulk = False  # the last input was large, and came without pacing
        self._last_input, self._stream_ends, self._batch_ends = -_STREAM_GAP, 0.0, 0.0
        self.enabled = False  # if not, what arrives is dropped
        self.reader = 0  # the thread that last called read
        self.read_at = 0.0  # when a program last got or flushed any input, or opened the terminal
        self.on_read: Callable[[], object] | None = None
        self.wake = self._work.schedule
        self.configure()

    # What drivers call

    def room(self) -> int:
        if self._discards_when_full:
            # Small steps let flow control act before the queue is thrown away.
            step = max(16, self._nearly_full - self._read_buffer.size)
            room = max(0, step - self._flip_buffer.size)
        else:
            room = self._driver.flip_limit - self._flip_buffer.size
        if room < _LOW_ROOM:
            self._room_ran_low = True
        return room

    def awaited(self) -> int:
        """How much a waiting read would take straight from the driver, and so needs no buffer."""
        if self._short_reads < _SHORT_READS or not self._is_plain():
            return 0
        return min(self._reads.wanted(), self._longest_read)

    def receive(self, data: bytes) -> int:
        if not self.enabled:
            self.discards.unheard("closed", data)
            self._discipline.look_ahead(data)  # a draining port must still hear XON
            self.wake()
            return len(data)
        taken = self._flip_buffer.add(data)
        driver, now, waiting = self._driver, self._clock.now, self._reads.waiting
        may_wait = self._is_bulk = taken >= _BULK and driver.long_reads
        if self._output.has_written:
            self._output.has_written = False
        elif now - self._last_input < _STREAM_GAP and (driver.long_reads or not driver.has_wire):
            self._stream_ends = now + _STREAM_GAP
            may_wait |= now < self._batch_ends
        self._last_input = now
        if may_wait and waiting and self._has_less_than(waiting[0][1]):
            self._work.schedule_lazily()  # a stream's reader then wakes once for many writes
        else:
            self.wake()
        return taken

    def receive_error(self, error: LineError, byte: int) -> int:
        return self.receive_flagged(bytes((byte,)), bytes((ERROR_OF_FLAG.index(error),)))

    def receive_flagged(self, data: bytes, flags: bytes) -> int:
        self.wake()
        return self._flip_buffer.add_flagged(data, flags) if self.enabled else len(data)

    def discard_unprocessed(self) -> None:
        self._flip_buffer.clear()
        self.wake()

    # What the terminal calls

    def read(self, call: Call, size: int) -> None:
        self.reader = call.pid
        now = self._clock.now
        self._batch_ends = now + _BATCH_TIME
        if self._throttled and self._driver.device_waits and self._has_less_than(size):
            self._short_reads += 1
            if self._short_reads > _SHORT_READS and not self._reads.waiting:
                self._fill(call, size)
                return
        is_streaming = now < self._stream_ends and not self._reads.waiting
        if (is_streaming or (self._is_bulk and not call.nonblocking)) and self._has_less_than(size):
            self._reads.keep(call, size)
            self._work.schedule_lazily()
        else:
            self._reads.submit(call, size)

    def enable(self) -> None:
        """The terminal is being opened."""
        if not self.enabled:
            self.enabled, self.read_at, self._short_reads = True, self._clock.now, 0

    def configure(self) -> None:
        """The discipline has new settings, or the driver has gone in or out of packet mode."""
        settings, largest_min = self._discipline.settings, self._dialect.largest_min
        self._reads.rule = Rule.of(settings, largest_min)
        if self._driver.packet_mode:
            self._reads.rule = self._reads.rule._replace(minimum=0)
        self.take = self._take_packet if self._driver.packet_mode else self._take_data
        self.apply_effects()
        self._unthrottle()
        self.wake()

    def flush(self, spare_unprocessed: bool = False) -> None:
        if spare_unprocessed:
            self._flip_buffer.forget_look_ahead()
        else:
            self._flip_buffer.clear()
        self._discipline.flush_input()
        self.read_at = self._clock.now
        self.wake()

    def reset(self) -> None:
        self._throttled = False
        self.flush()
        self.apply_effects()

    def set_ending(self, code: int | None) -> None:
        """What a read gets when nothing is left: 0 for end of file, an errno, or None to wait."""
        self._reads.ending = code
        self.wake()

    def set_never_blocks(self, on: bool) -> None:
        self._reads.never_blocks = on

    def end_calls(self) -> None:
        self._reads.end_all()

    def queued(self) -> int:
        return self._read_buffer.size + self._flip_buffer.size

    def poll(self) -> int:
        mask = READABLE if self._discipline.polls_readable() else 0
        if self._driver.packet_status:
            mask |= select.POLLPRI | READABLE
        return mask if self._reads.ending is None else mask | select.POLLHUP

    def apply_effects(self) -> None:
        discipline, jobs, output = self._discipline, self._jobs, self._output
        while discipline.effects:
            effect = discipline.effects.pop(0)
            if effect in _SIGNALS:
                jobs.signal_from_keyboard(_SIGNALS[effect])
            elif effect is Effect.SWITCH:
                jobs.foreground = jobs.session
                output.wake()
            elif effect is Effect.STATUS:
                discipline.show_status(jobs.status_line())
            elif effect is Effect.INPUT_FLUSHED:
                self._driver.input_flushed()
                self._unthrottle()
            elif effect is Effect.FLUSH_OUTPUT:
                with self.discards.measuring("tx", "signal", output.queued):
                    output.flush()
            elif effect is Effect.FLOW_CHANGED:
                output.set_stopped(discipline.stopped)
            else:
                output.send_echo(bool(self._reads.waiting))

    # What reads call, besides take()

    def put_back(self, data: bytes) -> None:
        self._discipline.put_back(data)

    def more_is_coming(self) -> bool:
        return bool(self._flip_buffer.size) and self._work.is_queued

    def _take_packet(self, size: int) -> bytes | None:
        if status := self._driver.take_packet_status():
            self._source.on_change()
            return bytes((status,))
        data = self._take_data(size - 1)
        return None if data is None else b"\0" + data

    def _take_data(self, size: int) -> bytes | None:
        discipline, flip_buffer = self._discipline, self._flip_buffer
        if discipline.echoes_on_read:
            discipline.retype_if_pending()
            self._output.send_echo(has_reader=True)
        data = None
        if self._read_buffer.size:
            data = discipline.read(size)
            if data is not None or discipline.effects:
                self._source.on_change()
            if discipline.effects:
                self.apply_effects()
                if data is None:  # all it took was a DSUSP
                    return self._take_data(size)
        if flip_buffer.size and discipline.is_transparent and not flip_buffer.has_errors:
            # The discipline would only copy these bytes, so they need not wait for it.
            if data is None:
                data = flip_buffer.take(min(size, self._longest_read))
            elif self._driver.long_reads:
                data += flip_buffer.take(size - len(data))
        if data is not None:
            self.read_at = self._clock.now
            if self.on_read:
                self.on_read()
            if flip_buffer.size or self._throttled or self._room_ran_low:
                self._unthrottle()
                self.wake()
        return data

    def _fill(self, call: Call, size: int) -> None:
        """Let the device send what it has held back, and only then serve the read."""
        self._reads.keep(call, size)
        self._throttled = False
        self._driver.set_throttled(False)
        self._wake_last.schedule_last()

    # The work

    def _process(self) -> None:
        discipline, flip_buffer, reads = self._discipline, self._flip_buffer, self._reads
        if discipline.effects:
            self.apply_effects()
        goes_to_reader = reads.waiting and discipline.is_transparent and flip_buffer.size
        if not goes_to_reader or flip_buffer.has_errors:
            if flip_buffer.size:
                self._feed_discipline()
            self._source.on_change()
        if reads.waiting:
            reads.serve()
        if self._room_ran_low and self._has_room_again():
            self._room_ran_low = False
            self._driver.invite_input()

    def _feed_discipline(self) -> None:
        flip_buffer, discipline, work = self._flip_buffer, self._discipline, self._work
        before = discipline.readable()
        while flip_buffer.size:
            count = flip_buffer.feed(discipline)
            work.credit -= TURN_COST + (0 if discipline.is_transparent else count)
            is_stuck = not (count or discipline.effects)
            if is_stuck or work.credit <= 0:
                flip_buffer.look_ahead(discipline)
            if discipline.effects:
                self.apply_effects()
            if is_stuck or not flip_buffer.size:
                break
            # A reader gets its chance before anything is thrown away.
            if work.credit <= 0 or (self._reads.waiting and discipline.is_full_of_readable()):
                work.schedule()
                break
        if discipline.has_fresh_echo():
            self._output.send_echo(bool(self._reads.waiting))
        if discipline.readable() != before:
            self._source.arrivals += 1
        if self._throttled or self._read_buffer.size > self._nearly_full:
            self._throttle()

    def _has_less_than(self, size: int) -> bool:
        """Whether a read of this size would take all that is here, as it is, and more."""
        return self._is_plain() and self.queued() < min(size, self._longest_read)

    def _is_plain(self) -> bool:
        return self._discipline.is_transparent and not self._flip_buffer.has_errors

    def _has_room_again(self) -> bool:
        most = 0 if self._discards_when_full else self._driver.flip_limit // 2
        return self._flip_buffer.size <= most

    def _throttle(self) -> None:
        # An unfinished line can only be completed by more input, so it never throttles.
        if self._read_buffer.size <= self._nearly_full or not self._discipline.ready():
            self._unthrottle()
        elif not self._throttled:
            self._throttled = True
            self._driver.set_throttled(True)

    def _unthrottle(self) -> None:
        if (
            self._throttled
            and not self._flip_buffer.size
            and self._discipline.readable() <= self._dialect.flow_margin
        ):
            self._throttled = False
            self._driver.set_throttled(False)
