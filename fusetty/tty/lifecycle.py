"""The life of a terminal: open, the wait for carrier, last close and hangup."""

import errno
from collections.abc import Callable

from fusetty.engine.calls import Call, Opening
from fusetty.engine.clock import Timer
from fusetty.engine.run_queue import Work
from fusetty.engine.waits import Steps, Waits, sleep, until
from fusetty.errors import refusal
from fusetty.host import processes
from fusetty.model import abi
from fusetty.tty.descriptor import Descriptor
from fusetty.tty.states import CHANGES, Event, State
from fusetty.tty.terminal import Terminal


class Lifecycle:
    def __init__(self, terminal: Terminal) -> None:
        self.terminal = terminal
        self.state = State.CLOSED
        self.descriptors: dict[Descriptor, None] = {}  # the live ones, oldest first
        self.dead_descriptors: set[Descriptor] = set()
        self.observers: list[Callable[[Event], object]] = []  # told after each change of state
        self._opens_waiting = 0
        self._after_close = Waits()
        self._closing_wait = Timer(terminal.clock, self._drained)
        terminal.hang_up = self.hang_up
        # It waits its turn, so input that came before the carrier fell reaches its reader first.
        terminal.driver.on_carrier_lost = Work(terminal.clock.run_queue, self.hang_up).schedule
        terminal.jobs.on_leader_exit = self._leader_exited
        terminal.jobs.device = self

    @property
    def present(self) -> bool:
        return self.state is not State.UNPLUGGED

    def open(self, call: Call, opening: Opening) -> None:
        self.terminal.jobs.sessions.reap()  # a dead leader's hangup must not hit this caller
        # FUSE has let close() return early. Waiting here puts the two calls back in order.
        self._after_close.run(
            call,
            until(lambda: self.state is not State.DRAINING),
            lambda _: self.terminal.waits.run(call, self._open(call, opening)),
        )

    def hang_up(self) -> None:
        self._change(Event.HANGUP)
        self._notice_unused()
        self._after_close.check()

    def unplug(self) -> None:
        self._change(Event.HANGUP)
        self._change(Event.UNPLUG)
        self.terminal.waits.fail_all(errno.EIO)  # the opens that would begin again
        self._after_close.check()

    def plug(self) -> None:
        self._change(Event.PLUG)

    def _change(self, event: Event) -> None:
        """The only place where the state is set."""
        if event not in CHANGES[self.state]:
            return
        self.state = CHANGES[self.state][event]
        if event is Event.LAST_CLOSED:
            self._begin_draining()
        elif event is Event.DRAINED:
            self._shut_down()
        elif event is Event.HANGUP:
            self._cut_off()
            self._shut_down()
        elif event is Event.PLUG:
            self.terminal.restore_defaults()
        for observer in list(self.observers):
            observer(event)

    def _open(self, call: Call, opening: Opening) -> Steps[Descriptor]:
        terminal = self.terminal
        if not self.present:
            raise refusal(errno.ENOENT)
        if terminal.refusals:
            terminal.refusals.check("open")
        if terminal.exclusive and not processes.is_admin(call.pid):
            raise refusal(errno.EBUSY)
        self._opens_waiting += 1
        try:
            while not (yield from self._wait_for_carrier(call)):
                yield from sleep(terminal.clock, 0, terminal.wake)  # until the hangup is over
            descriptor = Descriptor(terminal, call.pid, opening, self._close)
            self.descriptors[descriptor] = None
            self._change(Event.OPENED)
        finally:
            self._opens_waiting -= 1
            self._notice_unused()
        terminal.trace.emit("open", pid=call.pid)
        if terminal.managed is terminal:
            terminal.jobs.offer(call.pid, opening)
        return descriptor

    def _wait_for_carrier(self, call: Call) -> Steps[bool]:
        """False after a hangup, on which Linux begins the open again."""
        terminal = self.terminal
        self._change(Event.OPEN_BEGUN)
        terminal.input.enable()
        terminal.driver.start()  # every open raises DTR, not only the first
        try:
            if not call.nonblocking:
                yield lambda: terminal.settings.cflag & abi.CLOCAL or terminal.driver.carrier()
        except OSError as error:
            if error.errno != errno.EIO:
                raise
            return False
        return True

    def _close(self, descriptor: Descriptor) -> None:
        self.dead_descriptors.discard(descriptor)
        if descriptor in self.descriptors:
            del self.descriptors[descriptor]
            self.terminal.trace.emit("close", pid=descriptor.pid)
        self._notice_unused()

    def _notice_unused(self) -> None:
        if not self.descriptors:
            self._change(Event.ONLY_OPENS_LEFT if self._opens_waiting else Event.LAST_CLOSED)
        if not self.dead_descriptors:
            self._change(Event.DEAD_CLOSED)

    def _pause_after_drain(self) -> None:
        if self.terminal.close_waits and (pause := self.terminal.driver.closing_pause()):
            self._closing_wait.after(pause)
        else:
            self._drained()

    def _drained(self) -> None:
        self._change(Event.DRAINED)
        self._after_close.check()

    def _leader_exited(self) -> None:
        # Linux would also lose the queued output. We send it, as the leader's own close would.
        if self.descriptors:
            self._cut_off()
            self._notice_unused()

    # What the changes do. A pty's two ends do some of it differently.

    def _begin_draining(self) -> None:
        terminal = self.terminal
        terminal.jobs.last_closed()
        terminal.begin_closing()
        if terminal.dialect.last_close_resets:
            self._drained()
        else:
            self._closing_wait.after(terminal.driver.closing_wait() if terminal.close_waits else 0)
            terminal.when_drained(self._pause_after_drain)

    def _shut_down(self) -> None:
        terminal = self.terminal
        self._closing_wait.cancel()
        terminal.input.enabled = False
        terminal.reset()
        terminal.driver.shut_down()
        if terminal.dialect.last_close_resets:
            terminal.configure(terminal.defaults)

    def _cut_off(self) -> None:
        """Kill every descriptor, and end every call that waits."""
        terminal = self.terminal
        terminal.trace.emit("hangup")
        terminal.exclusive = False
        for descriptor in self.descriptors:
            descriptor.dead = True
        self.dead_descriptors.update(self.descriptors)
        self.descriptors.clear()
        terminal.jobs.hang_up()
        terminal.end_calls(errno.EIO)
