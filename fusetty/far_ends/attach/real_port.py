"""A serial port of the kernel's, or of another mount, driven with no discipline in the way."""

import contextlib
import fcntl
import logging
import os

from fusetty.client.tty_control import TtyControl, if_it_can
from fusetty.host.monotonic import monotonic
from fusetty.model import abi
from fusetty.model.framing import Framing
from fusetty.model.settings import Settings

log = logging.getLogger(__name__)

_PARITIES = {
    "N": 0,
    "E": abi.PARENB,
    "O": abi.PARENB | abi.PARODD,
    "S": abi.PARENB | abi.CMSPAR,
    "M": abi.PARENB | abi.CMSPAR | abi.PARODD,
}
_MARKING = Settings(abi.INPCK | abi.PARMRK, 0, abi.CREAD | abi.CLOCAL).with_chars({abi.VMIN: 1})
_SPEED_TOLERANCE = 0.03
_LARGEST_FIFO = 4096  # bytes that a chip may hold


class RealPort(TtyControl):
    """What a driver lacks is passed over: a pty has no lines. Other errors are OSErrors."""

    def __init__(self, path: str) -> None:
        self._path = path
        super().__init__(os.open(path, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK))
        try:
            self._original = found = self.settings()
            self.configure(found._replace(iflag=_MARKING.iflag, lflag=0))
        except OSError:
            os.close(self.fd)
            raise
        self.framing = Framing.of(found.cflag, found.ospeed or 9600)
        self.crtscts = False
        self._configured: Settings | None = None
        self._written = self._known_sent = 0
        self._in_chip_since: float | None = None

    def write(self, data: bytearray) -> int:
        written = os.write(self.fd, data)
        self._written, self._in_chip_since = self._written + written, None
        return written

    def has_sent_all(self) -> bool:
        """Some chips never say so, such as QEMU's FTDI. They get the time that they could need."""
        if (in_doubt := self._written - self._known_sent) and not self.has_sent(self._written):
            now = monotonic()
            is_held = self.unsent() or (self.crtscts and self.levels().get("cts") is False)
            self._in_chip_since = since = None if is_held else self._in_chip_since or now
            needed = (min(in_doubt, _LARGEST_FIFO) + 1) * self.framing.duration
            if since is None or now < since + needed:
                return False
        self._known_sent = self._written
        return True

    def close(self) -> None:
        with contextlib.suppress(OSError):  # it may be gone
            if self.unsent():
                fcntl.ioctl(self.fd, abi.TCFLSH, abi.TCOFLUSH)  # or close would wait for it
            self.set_break(False)
            self.configure(self._original)
        os.close(self.fd)

    def set_format(self, framing: Framing, crtscts: bool) -> None:
        cflag = (framing.size - 5) * abi.CS6 | _PARITIES[framing.parity] | _MARKING.cflag
        settings = (
            _MARKING._replace(cflag=cflag)
            .with_flag("cflag", abi.CSTOPB, framing.stop_bits == 2)
            .with_flag("cflag", abi.CRTSCTS, crtscts)
            .with_speed(int(framing.baud))
        )
        if settings == self._configured:
            return  # some adapters glitch at each call
        self._configured, self.crtscts = settings, crtscts
        self.configure(settings)
        taken = self.settings()
        self.framing = actual = Framing.of(taken.cflag, taken.ospeed)
        if abs(actual.baud / framing.baud - 1) > _SPEED_TOLERANCE or (
            actual.shape[1:] != framing.shape[1:]
        ):
            log.warning("%s cannot do %s, and runs at %s", self._path, framing, actual)

    def set_line(self, name: str, level: bool) -> None:
        with if_it_can():
            super().set_line(name, level)
