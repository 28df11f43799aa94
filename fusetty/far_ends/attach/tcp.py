"""A raw TCP serial socket, as QEMU, Renode and ser2net have."""

import contextlib
import re
import select
import socket

from fusetty.client.streams import wait_for
from fusetty.errors import Error
from fusetty.far_ends.attach.line import PortLine
from fusetty.far_ends.attach.peer import READ_SIZE, Peer, keep_trying, queued
from fusetty.host.monotonic import monotonic
from fusetty.model import abi
from fusetty.model.text import quote

_RETRY = 0.2  # seconds
_CONNECT_TIMEOUT = 2.0


class Tcp(Peer):
    """DCD is up while it is connected. What the program sends in between is kept."""

    def __init__(self, address: object) -> None:
        match = re.fullmatch(r"(?:\[(.+)\]|([^:/\s]+)):([0-9]{1,5})", str(address))
        if not match or not 0 < int(match[3]) < 65536:
            raise Error(f"{quote(address)} is not HOST:PORT; use one such as localhost:4321")
        super().__init__(match[0])
        self._address = match[1] or match[2], int(match[3])
        self._socket: socket.socket | None = None
        self._broken = False  # it takes no more

    def open(self, line: PortLine) -> None:
        super().open(line)
        try:
            socket.getaddrinfo(*self._address)
        except (OSError, UnicodeError):
            raise Error(f"the host {quote(self._address[0])} is unknown; check its name") from None
        line.give_now({"line": "dcd", "level": self._connect()})

    def untaken(self) -> int:
        in_kernel = queued(self._socket.fileno(), abi.TIOCOUTQ) if self._socket else 0
        return len(self.backlog) + in_kernel

    def wanted(self) -> dict[int, int]:
        if not self._socket:
            return {}
        return self._events(self._socket.fileno(), None if self._broken else self._socket.fileno())

    def serve(self, ready: dict[int, int]) -> None:
        if not self._socket:
            if monotonic() >= (self.wake_at or 0) and self._connect():
                self._line.give({"line": "dcd", "level": True})
            return
        if self.backlog and not self._broken:
            try:
                del self.backlog[: self._socket.send(self.backlog, socket.MSG_NOSIGNAL)]
            except OSError as error:  # what came before the break is still there to be read
                self._broken = not isinstance(error, BlockingIOError)
        if self._socket.fileno() in ready and self._line.has_room():
            self._receive(self._socket)

    def recover(self) -> None:
        if not self._socket or wait_for(self._socket.fileno(), select.POLLRDHUP, 0):
            self._disconnect()
            self._line.give({"line": "dcd", "level": keep_trying(self._connect)})

    def close(self) -> None:
        self._disconnect()
        self._line.give_now({"line": "dcd", "level": False})

    def _connect(self) -> bool:
        with contextlib.suppress(OSError):
            self._socket = connection = socket.create_connection(self._address, _CONNECT_TIMEOUT)
            connection.setblocking(False)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            self.wake_at, self._broken = None, False
            with contextlib.suppress(OSError):  # the first read tells of a reset
                if connection.getsockname() == connection.getpeername():
                    self._disconnect()  # retrying on loopback can end up talking to itself
        if not self._socket:
            self.wake_at = monotonic() + _RETRY
        return bool(self._socket)

    def _receive(self, connection: socket.socket) -> None:
        try:
            data = connection.recv(READ_SIZE)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        self._line.give(data or {"line": "dcd", "level": False})
        if not data:
            self._disconnect()

    def _disconnect(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket, self.wake_at = None, monotonic() + _RETRY
