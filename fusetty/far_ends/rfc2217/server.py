"""A port served over TCP, as a terminal server does it."""

import contextlib
import logging
import os
import select
import socket

from fusetty.client.arguments import as_format
from fusetty.client.port import Port
from fusetty.errors import Error
from fusetty.far_ends.rfc2217.session import Session
from fusetty.far_ends.worker import Worker
from fusetty.host.monotonic import monotonic
from fusetty.model.adapters import ADAPTERS
from fusetty.model.adapters.adapter import Adapter
from fusetty.model.config.options import PathLike
from fusetty.model.framing import Framing

log = logging.getLogger(__name__)

_CLOSING_WAIT = 30  # seconds for which a departed client's data may wait for the port
_PATIENCE = 1.0  # seconds that the end of a block waits for a line that does not move
_QUIET = 0.05  # seconds without input after which no more is expected


class Rfc2217Server(Worker):
    """Lets one client at a time use a port. The port is open while the client is connected.

    `format` is the one that it has until the client sets another.
    There is no authentication: whoever can reach `address` can use the port.
    """

    def __init__(
        self,
        port: PathLike,
        address: tuple[str, int] = ("127.0.0.1", 0),
        *,
        format: str | None = None,
    ) -> None:
        super().__init__()
        self._path, self.address = os.fspath(port), address
        self._framing = Framing.parse_or_auto(as_format(format))
        self._session: Session | None = None

    @property
    def url(self) -> str:
        """For pyserial's serial_for_url()."""
        host, number = self.address
        return f"rfc2217://[{host}]:{number}" if ":" in host else f"rfc2217://{host}:{number}"

    def _open(self) -> None:
        family = socket.AF_INET6 if ":" in self.address[0] else socket.AF_INET
        try:
            self._listener = socket.create_server(self.address, family=family, backlog=4)
        except (OSError, OverflowError, TypeError) as error:
            raise Error(f"cannot listen on {self.url}: {error}; choose another address") from None
        self._listener.setblocking(False)
        self.address = self._listener.getsockname()[:2]

    def _close(self) -> None:
        self._end_session()
        self._listener.close()

    def _step(self) -> None:
        session = self._session
        wanted = session.wanted() if session else {}
        if not (session and session.has_left):  # else the next client waits its turn
            wanted[self._listener.fileno()] = select.POLLIN
        ready = self._wait(wanted, session.seconds_to_wait() if session else None)
        if session:
            try:
                session.step(ready)
                if session.has_left and session.output.stalled_for() > _CLOSING_WAIT:
                    raise EOFError
            except (EOFError, OSError, Error) as error:
                if not isinstance(error, EOFError):
                    log.warning("a client of %s was disconnected: %s", self._path, error)
                self._end_session()
        if self._listener.fileno() in ready and not (self._session and self._session.has_left):
            self._accept()

    def _finish(self) -> None:
        """Let what is on its way arrive, in both directions."""
        began = monotonic()
        if not self._session:
            self._accept()
        with contextlib.suppress(OSError):  # the port may be gone
            while self._session and not self._hurried and _is_busy(self._session, began):
                self._step()

    def _accept(self) -> None:
        with contextlib.ExitStack() as undo:
            try:
                client = undo.enter_context(self._listener.accept()[0])
                if self._session:
                    return
                client.setblocking(False)
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                for option in (socket.SO_KEEPALIVE, socket.SO_OOBINLINE):
                    client.setsockopt(socket.SOL_SOCKET, option, 1)
                fd = os.open(self._path, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
                undo.callback(os.close, fd)
                self._session = Session(client, fd, _adapter_of(self._path), self._framing)
            except BlockingIOError:
                pass  # nobody is waiting
            except OSError as error:
                log.warning("a client of %s was turned away: %s", self._path, error.strerror)
            else:
                undo.pop_all()

    def _end_session(self) -> None:
        session, self._session = self._session, None
        if session:
            session.close()


def _adapter_of(path: str) -> Adapter:
    try:
        return ADAPTERS[Port(path).status()["adapter"]]
    except (Error, KeyError):  # it is not a serial port of ours
        return ADAPTERS["ideal"]


def _is_busy(session: Session, since: float) -> bool:
    now = monotonic()
    if now - max(since, session.received_at) < _QUIET and now - since < _PATIENCE:
        return True
    is_moving = now - since < _CLOSING_WAIT and session.output.stalled_for() < _PATIENCE
    return is_moving and session.has_work()
