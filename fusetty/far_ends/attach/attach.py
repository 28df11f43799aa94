"""A real serial port, a TCP socket or a command, as a port's far end."""

import contextlib
import logging
import os
import select
from collections.abc import Sequence

from fusetty.client.arguments import as_flag
from fusetty.client.port import Port
from fusetty.errors import Error
from fusetty.far_ends.attach.device import Device
from fusetty.far_ends.attach.line import LIMIT, PortLine
from fusetty.far_ends.attach.peer import PATIENCE, Peer
from fusetty.far_ends.attach.process import Process
from fusetty.far_ends.attach.reset import OnReset, reset_action
from fusetty.far_ends.attach.tcp import Tcp
from fusetty.far_ends.far_end import FarEnd
from fusetty.host.clock import true_rate
from fusetty.host.monotonic import monotonic
from fusetty.model import abi
from fusetty.model.config.options import PathLike
from fusetty.model.framing import Framing
from fusetty.model.text import unknown
from fusetty.traces.file import Event

log = logging.getLogger(__name__)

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
        on_reset: OnReset | None = None,
        terminal: bool = False,
        drop_while_closed: bool = False,
        format: str | None = None,
        keep_damaged: bool = False,
        strict: bool | None = None,
    ) -> None:
        super().__init__(port, format=format, keep_damaged=keep_damaged, strict=strict)
        if [device, tcp, command].count(None) != 2:
            raise Error("a port has one far end; give one of a device, a TCP address and a command")
        self._true_rate = contextlib.ExitStack()
        _check_reset(reset_on, on_reset is not None, command is not None)
        self._reset_line = reset_on
        self._own_reset = None if on_reset is None else reset_action(on_reset)
        self._drops = as_flag(drop_while_closed, "drop_while_closed")
        self._peer: Peer
        if command is not None:
            self._peer = Process(command, reset_on is not None, as_flag(terminal, "terminal"))
        elif terminal:
            raise Error("only a command can be given a terminal; give one, or leave that out")
        elif device is not None:
            self._peer = Device(device, self.port, Framing.parse_or_auto(self._own_format))
        else:
            self._peer = Tcp(tcp)

    def _open(self) -> None:
        super()._open()
        if not isinstance(self._peer, Process):  # what is out there keeps real time
            self._true_rate.enter_context(true_rate())
        self._line = PortLine(self, holds=self._peer.can_wait, drops=self._drops)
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
        return self._peer.load() >= LIMIT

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
        if event["event"] == self._reset_line and event["value"]:
            self._reset()
        elif event["event"] == "close" and self._drops:
            self._line.discard()

    def _reset(self) -> None:
        """Nothing passes meanwhile, so what the program sends next meets a device that is reset."""
        self._peer.serve(self._peer.wanted())  # for what each side sent before
        self._line.discard()
        if self._own_reset:
            self._own_reset()
            self._peer.recover()
        else:
            self._peer.restart()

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


def _check_reset(line: str | None, has_own_reset: bool, has_command: bool) -> None:
    if line not in (None, *abi.OUTPUT_LINES):
        raise unknown("line to reset on", line, abi.OUTPUT_LINES)
    if has_own_reset and not line:
        raise Error(
            "the reset has no line to wait for; give --reset-on dtr, or reset_on= in Python"
        )
    if line and not (has_own_reset or has_command):
        raise Error(
            "only a command can be reset by restarting it; "
            "say how to reset this with --on-reset, or on_reset= in Python"
        )
