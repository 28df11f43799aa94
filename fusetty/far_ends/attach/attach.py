"""A real serial port, a TCP socket or a command, as a port's far end."""

import contextlib
import logging
import os
import select
from collections.abc import Callable, Sequence

from fusetty.client.port import Port
from fusetty.errors import Error
from fusetty.far_ends.attach.device import Device
from fusetty.far_ends.attach.peer import PATIENCE, Peer
from fusetty.far_ends.attach.process import Process
from fusetty.far_ends.attach.tcp import Tcp
from fusetty.far_ends.connection import Command
from fusetty.far_ends.far_end import FarEnd
from fusetty.host.clock import true_rate
from fusetty.host.monotonic import monotonic
from fusetty.model.config.options import PathLike
from fusetty.model.framing import Framing
from fusetty.traces.file import Event

log = logging.getLogger(__name__)

_LIMIT = 64 * 1024  # bytes held in each direction, before their sender is held up
_TAKING_CHECK = 0.01  # seconds
_REMOVAL_CHECK = 0.5


class Attach(FarEnd):
    """Give one of `device` (a path), `tcp` ("HOST:PORT") and `command` (a list of words)."""

    def __init__(
        self,
        port: Port,
        *,
        device: PathLike | None = None,
        tcp: str | None = None,
        command: Sequence[PathLike] | None = None,
        reset_on: str | None = None,
        format: str | None = None,
        keep_damaged: bool = False,
        strict: bool | None = None,
    ) -> None:
        super().__init__(port, format=format, keep_damaged=keep_damaged, strict=strict)
        if [device, tcp, command].count(None) != 2:
            raise Error("a port has one far end; give one of a device, a TCP address and a command")
        self._true_rate = contextlib.ExitStack()
        self._peer: Peer
        if command is not None:
            self._peer = Process(command, reset_on)
        elif reset_on is not None:
            raise Error("only a command can be reset; give one, or leave the reset out")
        elif device is not None:
            self._peer = Device(device, self.port, Framing.parse_or_auto(self._own_format))
        else:
            self._peer = Tcp(tcp)

    def _open(self) -> None:
        super()._open()
        if not isinstance(self._peer, Process):  # what is out there keeps real time
            self._true_rate.enter_context(true_rate())
        self._line = _Line(self, holds=self._peer.can_wait)
        try:
            self._line.give_now({"patient": True})
            self._peer.open(self._line)
        except BaseException:
            self._true_rate.close()
            super()._close()
            raise
        self._hear()  # the hello, so that a device is set up before the block begins
        self._peer.serve({})

    def _close(self) -> None:
        try:
            self._peer.close()
        finally:
            self._true_rate.close()
            super()._close()

    def _is_full(self) -> bool:
        return self._peer.load() >= _LIMIT

    def _wanted(self) -> dict[int, int]:
        wanted = super()._wanted()
        if self._is_full():
            wanted[self._connection.fileno()] &= ~select.POLLIN
        return wanted | self._peer.wanted()

    def _until_next_timer(self) -> float | None:
        wake_at = self._peer.wake_at
        waits = [super()._until_next_timer(), wake_at and wake_at - monotonic()]
        waits.append(_REMOVAL_CHECK if self._is_full() else None)
        return min((wait for wait in waits if wait is not None), default=None)

    def _serve(self, ready: dict[int, int]) -> None:
        super()._serve(ready)
        self._peer.serve(ready)
        self._line.release()
        self._write_queued()
        if not ready and self._is_full() and not os.path.exists(self.port._controls):
            self._stopping = True  # the end of file lies behind events that we cannot take

    def _on_event(self, event: Event) -> None:
        super()._on_event(event)
        self._peer.hear(event)

    def _heard_all(self) -> None:
        """Wait for as long as the peer goes on taking what the program wrote."""
        least, deadline = None, 0.0
        while (left := self._peer.untaken()) and not (self._hurried or self._gone):
            if least is None or left < least:
                least, deadline = left, monotonic() + PATIENCE
            elif monotonic() >= deadline:
                log.warning("%s did not take all that %s sent", self._peer.name, self.port.name)
                break
            self.call_later(_TAKING_CHECK, lambda: None)
            self._step()


class _Line:
    """The way to the program. If it `holds`, data waits until a program is ready to read it."""

    def __init__(self, end: Attach, holds: bool) -> None:
        self._end, self._holds = end, holds
        self._held: list[bytes | Callable[[], object]] = []
        self._held_size = 0

    def give(self, item: bytes | Command | Callable[[], object]) -> None:
        self.release()
        if isinstance(item, bytes) and self._is_holding():
            self._held.append(item)
            self._held_size += len(item)
        elif callable(item) and self._held:
            self._held.append(item)
        elif item != b"":
            self._end._queue(item)

    def give_now(self, command: Command) -> None:
        with self._end._unless_gone():
            self._end._connection.at_once(
                {"now": True, **command} if "line" in command else command
            )

    def release(self) -> None:
        if self._held and not self._is_holding():
            self._end._queue(*self._held)
            self._held, self._held_size = [], 0

    def has_room(self) -> bool:
        return self._held_size < _LIMIT and not self._end._outbox.items

    def discard(self) -> None:
        self._held, self._held_size = [], 0
        self._end._discard_queued()

    def end(self, complaint: str | None) -> None:
        """With no hangup, which would take from the program what it has not yet read."""
        self._end._stopping = True
        self._end._failure = Error(complaint) if complaint else None

    def _is_holding(self) -> bool:
        return self._holds and self._end._peer_program.ready_at is None
