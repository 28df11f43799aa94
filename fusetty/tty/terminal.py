"""One terminal: its settings, and the parts that they govern.

driver --> Input  --> read()
             | echo
driver <-- Output <-- write()
"""

import signal
from collections.abc import Callable

from fusetty.engine.calls import Source, nothing
from fusetty.engine.trace_source import TraceSource
from fusetty.engine.waits import Waits
from fusetty.model.dialects.dialect import Dialect
from fusetty.model.settings import Settings
from fusetty.model.stty.show import describe_briefly
from fusetty.tty.discards import Discards
from fusetty.tty.discipline.discipline import Discipline
from fusetty.tty.drivers.driver import Driver
from fusetty.tty.input import Input
from fusetty.tty.jobs import Jobs
from fusetty.tty.output import Output
from fusetty.tty.permitted import permitted
from fusetty.tty.refusals import Refusals
from fusetty.tty.system import System


class Terminal(Source):
    def __init__(
        self,
        system: System,
        driver: Driver,
        dialect: Dialect,
        defaults: Settings,
        trace: TraceSource,
    ) -> None:
        super().__init__()
        self.clock, self.redirect = system.clock, system.redirect
        self.driver, self.dialect, self.trace = driver, dialect, trace
        self.managed = self  # whose settings and session its ioctls mean: a master's is its slave
        self.defaults = driver.accept(defaults)
        self.locked = Settings()  # the bits that TIOCSLCKTRMIOS has frozen
        self.window = self.default_window = bytes(8)
        self.rdev = 0  # its device number
        self.exclusive = False  # TIOCEXCL
        self.never_blocks = False  # FIOSNBIO
        self.hang_up: Callable[[], object] = nothing  # its Lifecycle's
        self.jobs = Jobs(dialect, system.sessions)
        self.refusals = Refusals(trace)
        self.waits = Waits()  # the opens and ioctls that wait for output, lines or time
        self._discipline = discipline = Discipline(dialect, self.defaults)
        self.stopped_by_call = False  # even if the driver does not obey it
        self.close_waits = True  # False if a launcher has done the waiting for the last close
        self._when_drained: Callable[[], object] | None = None
        self.output = Output(system.clock, driver, discipline, self._check_waits)
        self.input = Input(system.clock, self, driver, discipline, self.output, self.jobs)
        self._discards = self.input.discards = Discards(trace)
        discipline.read_buffer.on_discard = self._discards.unread
        self.wake = self.output.wake  # its work ends by checking the waits
        driver.attach(self.input, self.wake)
        driver.configure(self.defaults)

    @property
    def settings(self) -> Settings:
        return self._discipline.settings

    @property
    def stopped(self) -> bool:
        return self._discipline.stopped

    @property
    def is_closing(self) -> bool:
        return self._when_drained is not None

    def configure(self, wanted: Settings, flush: bool = False) -> None:
        """On Linux, `flush` spares the flip buffer, which then meets the new settings."""
        old = self.settings
        settings = self.driver.accept(permitted(wanted, old, self.locked, self.dialect))
        if flush:
            with self._discards.measuring("rx", "flush", self.input.queued):
                self.input.flush(self.dialect.tcsaflush_spares_unprocessed)
        self._discipline.configure(settings)
        self.driver.configure(settings)
        if self.trace.listeners and settings != old:
            self.trace.emit("settings", value=describe_briefly(settings))
        self.input.configure()
        self.wake()

    def restore_defaults(self) -> None:
        """Be as a device that has just been plugged in."""
        self.locked, self.window = Settings(), self.default_window
        self.set_never_blocks(False)
        self.configure(self.defaults)

    def resize(self, window: bytes) -> None:
        if window != self.window:
            self.window = window
            self.jobs.signal_foreground(signal.SIGWINCH)

    def set_never_blocks(self, on: bool) -> None:
        self.never_blocks = on
        self.input.set_never_blocks(on)

    def stop_output(self, stopped: bool) -> None:
        """tcflow's stop, which no key ends."""
        self.stopped_by_call = stopped
        if self.driver.obeys_tcflow:
            self._discipline.stop_by_call(stopped)
            self.input.apply_effects()

    def send_flow_char(self, slot: int) -> None:
        if self.driver.has_wire or not self._discipline.stopped_by_call:
            self.driver.send_flow_char(self.settings.cc[slot])

    def flush_input(self, cause: str = "flush") -> None:
        with self._discards.measuring("rx", cause, self.input.queued):
            self.input.flush()
        self.input.apply_effects()

    def flush_output(self, cause: str = "flush") -> None:
        with self._discards.measuring("tx", cause, self.output.queued):
            self.output.flush()

    def begin_closing(self) -> None:
        """Keep nothing but the output that programs have written."""
        self.input.enabled = self.exclusive = False
        self._discipline.discard_echo()
        if self.stopped_by_call and self.driver.close_discards_stopped:
            self.flush_output("close")
        self._discipline.stop_by_call(False)
        self.flush_input("close")

    def reset(self) -> None:
        """Lose all input and output, and forget that either was held up."""
        cause, self._when_drained = "close" if self.is_closing else "hangup", None
        self._discards.unread(cause, self.input.queued() + self.driver.held_input())
        self.flush_output(cause)
        self.stopped_by_call, self.close_waits = False, True
        self._discipline.reset()
        self.input.reset()

    def when_drained(self, action: Callable[[], object]) -> None:
        self._when_drained = action
        self.wake()

    def end_calls(self, code: int) -> None:
        self.input.end_calls()
        self.output.end_calls()
        self.waits.fail_all(code)
        self.on_change()

    def readable(self) -> int:
        return self._discipline.readable()

    def poll(self) -> int:
        return self.input.poll() | self.output.poll()

    def _check_waits(self) -> None:
        if self.waits:
            self.waits.check()
        if self._when_drained and self.output.drained():
            action, self._when_drained = self._when_drained, None
            action()
        self.on_change()
