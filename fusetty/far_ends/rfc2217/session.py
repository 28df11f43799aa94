"""One RFC 2217 client's connection, and the port that is open for it."""

import contextlib
import os
import select
import socket

from fusetty.errors import Error
from fusetty.far_ends.rfc2217.com_port import RESUME, SUSPEND, ComPort
from fusetty.far_ends.rfc2217.telnet import Telnet, com_port
from fusetty.host.monotonic import monotonic
from fusetty.model.adapters.adapter import Adapter
from fusetty.model.framing import Framing

HELD_FOR_PORT = 1 << 20  # past it we stop reading the client, which we ask to stop at half
HELD_FOR_CLIENT = 64 << 10  # past it we stop reading both
LINE_CHECK = 0.01  # seconds
_CHUNK = 4096
_FROM_SERVER = 100  # added to a command's code


class Session:
    def __init__(
        self, client: socket.socket, fd: int, adapter: Adapter, framing: Framing | None
    ) -> None:
        self._client, self._fd = client, fd
        self.telnet = Telnet()
        self._port = ComPort(fd, adapter, framing, self._tell)
        self.has_left = False  # though what it sent may still be unread
        self._has_said_all = self._is_deaf = self._is_greeted = self._asked_to_stop = False
        self.output = self._port.output
        self._checked = self.received_at = 0.0

    def wanted(self) -> dict[int, int]:
        """For poll()."""
        outgoing, port = self.telnet.outgoing, self._port
        client = select.POLLOUT if outgoing and not port.suspended else 0
        has_room = len(outgoing) < HELD_FOR_CLIENT or port.suspended
        if has_room and self.output.size() < HELD_FOR_PORT and not self._has_said_all:
            client |= select.POLLIN | select.POLLPRI
        client |= 0 if self.has_left else select.POLLRDHUP
        wanted = {self._client.fileno(): client} if client else {}
        wanted[self._fd] = select.POLLIN if self._wants_input() else 0
        wanted[self._fd] |= select.POLLOUT if self.output.waits_for_room() else 0
        return wanted

    def seconds_to_wait(self) -> float:
        return min(LINE_CHECK, self.output.until_break_ends())

    def step(self, ready: dict[int, int]) -> None:
        """Raises EOFError when the session is over."""
        events, port_events = ready.get(self._client.fileno(), 0), ready.get(self._fd, 0)
        if port_events & select.POLLHUP:
            raise EOFError
        self.has_left |= bool(events & (select.POLLRDHUP | select.POLLHUP | select.POLLERR))
        self.telnet.is_synching |= bool(events & select.POLLPRI)
        if events & select.POLLIN:
            self._hear_client()
        self.output.advance()
        self._push_back()
        if port_events & select.POLLIN or monotonic() - self._checked >= LINE_CHECK:
            self._hear_port()
        self._send()
        if self._has_said_all and self.output.is_drained():
            raise EOFError

    def has_work(self) -> bool:
        """Whether anything that the client has sent has yet to leave the port."""
        if not self._has_said_all:
            with contextlib.suppress(OSError):
                if self._client.recv(1, socket.MSG_PEEK):
                    return True
        return not self.output.is_drained()

    def close(self) -> None:
        with contextlib.suppress(OSError):  # the port may be gone
            self._port.restore()
        os.close(self._fd)
        self._client.close()

    def _tell(self, code: int, value: bytes = b"") -> None:
        if self.telnet.has_com_port():
            self.telnet.outgoing += com_port(_FROM_SERVER + code, value)

    def _wants_input(self) -> bool:
        """Input waits in the port, where flow control and a purge can reach it."""
        return not (self._port.suspended or len(self.telnet.outgoing) >= _CHUNK)

    def _hear_client(self) -> None:
        data = b""
        with contextlib.suppress(ConnectionError, TimeoutError):
            data = self._client.recv(_CHUNK)
        if not data:
            self.has_left = self._has_said_all = True
            self._port.end_break()
        for item in self.telnet.feed(data):
            if isinstance(item, bytes):
                self.output.add(item)
            else:
                self._port.carry_out(item)
        if self.telnet.has_com_port() and not self._is_greeted:
            self._is_greeted = True
            self._port.greet()
        if self._port.suspended and len(self.telnet.outgoing) > HELD_FOR_PORT:
            raise Error("the client has suspended the server, and goes on asking it for replies")

    def _hear_port(self) -> None:
        now = monotonic()
        if self._wants_input():
            with contextlib.suppress(BlockingIOError):
                self.telnet.send(os.read(self._fd, _CHUNK))
                self.received_at = now
        if now - self._checked >= LINE_CHECK:
            has_received, self._checked = self.received_at > self._checked, now
            if len(self.telnet.outgoing) < HELD_FOR_CLIENT:  # else the counters keep it for later
                self._port.notify(has_received)

    def _push_back(self) -> None:
        size = self.output.size()
        should_stop = size > HELD_FOR_PORT // (8 if self._asked_to_stop else 2)
        if should_stop != self._asked_to_stop:
            self._asked_to_stop = should_stop
            self._tell(SUSPEND if should_stop else RESUME)

    def _send(self) -> None:
        outgoing = self.telnet.outgoing
        if outgoing and not (self._port.suspended or self._is_deaf):
            try:
                del outgoing[: self._client.send(outgoing, socket.MSG_NOSIGNAL)]
            except BlockingIOError:
                pass
            except OSError:  # what it has sent must still reach the port
                self.has_left = self._is_deaf = True
        if self._is_deaf:
            outgoing.clear()
