"""A terminal's ioctls, in their sized forms, which need no ptrace rights."""

import contextlib
import errno
import fcntl
import os
import termios
import threading
from collections import Counter
from collections.abc import Iterator

from fusetty.model import abi
from fusetty.model.adapters.serial_info import SERIAL_STRUCT, SerialInfo
from fusetty.model.settings import INT, TERMIOS2, Settings

_LACKING = (errno.ENOTTY, errno.EINVAL, errno.EOPNOTSUPP)


class TtyControl:
    """Works on the kernel's terminals too, which know only the usual numbers."""

    def __init__(self, fd: int) -> None:
        self.fd = fd
        self._drained = 0
        self._drainer: threading.Thread | None = None

    def settings(self) -> Settings:
        return Settings().with_termios(fcntl.ioctl(self.fd, abi.TCGETS2, bytes(TERMIOS2.size)))

    def configure(self, settings: Settings, drain: bool = False) -> None:
        fcntl.ioctl(self.fd, abi.TCSETSW2 if drain else abi.TCSETS2, settings.termios2())

    def get(self, command: int, size: int) -> bytes:
        return self._twin(command, abi.IOC_READ, bytes(size))

    def put(self, command: int, data: bytes) -> None:
        self._twin(command, abi.IOC_WRITE, data)

    def get_int(self, command: int) -> int:
        number: int = INT.unpack(self.get(command, INT.size))[0]
        return number

    def set_line(self, name: str, level: bool) -> None:
        self.put(abi.TIOCMBIS if level else abi.TIOCMBIC, INT.pack(abi.OUTPUT_LINES[name]))

    def set_break(self, on: bool) -> None:
        with if_it_can():
            fcntl.ioctl(self.fd, abi.TIOCSBRK if on else abi.TIOCCBRK)

    def unsent(self) -> int:
        return self.get_int(abi.TIOCOUTQ)

    def has_sent(self, written: int) -> bool:
        """Whether all has left, to the last stop bit. `written` counts the caller's bytes so far.

        It never waits, though some drivers can only tell by waiting.
        """
        if self.unsent():
            return False
        with if_it_can():
            # Only a UART has a type. A USB driver's answer may date from before the write.
            if SerialInfo(
                *SERIAL_STRUCT.unpack(self.get(abi.TIOCGSERIAL, SERIAL_STRUCT.size))
            ).type:
                return bool(self.get_int(abi.TIOCSERGETLSR) & termios.TIOCSER_TEMT)
        if self._drained != written and not (self._drainer and self._drainer.is_alive()):
            arguments = os.dup(self.fd), written
            self._drainer = threading.Thread(target=self._drain, args=arguments, daemon=True)
            self._drainer.start()
        return self._drained == written

    def levels(self) -> dict[str, bool]:
        with if_it_can():
            bits = self.get_int(abi.TIOCMGET)
            return {name: bool(bits & bit) for name, bit in abi.INPUT_LINES.items()}
        return {}

    def count_lines(self) -> None:
        """Have a 16550 of ours count its lines' changes, which it does not do unasked."""
        with if_it_can():
            fcntl.ioctl(self.fd, abi.COUNT_LINES)

    def counts(self) -> Counter[str]:
        with if_it_can():
            counts = abi.ICOUNT.unpack(self.get(abi.TIOCGICOUNT, abi.ICOUNT.size))
            return Counter(dict(zip(abi.ICOUNT_NAMES, counts, strict=True)))
        return Counter()

    def _drain(self, fd: int, written: int) -> None:
        with contextlib.suppress(OSError):  # the caller's next call fails too
            fcntl.ioctl(fd, abi.TCSBRK, 1)
        os.close(fd)
        self._drained = written

    def _twin(self, command: int, direction: int, data: bytes) -> bytes:
        try:
            return fcntl.ioctl(self.fd, abi.sized_twin(command, direction, len(data)), data)
        except OSError as error:
            if error.errno != errno.ENOTTY:
                raise
        return fcntl.ioctl(self.fd, command, data)


@contextlib.contextmanager
def if_it_can() -> Iterator[None]:
    """Passes over what a driver lacks: a pty has no lines, and few adapters have every call."""
    try:
        yield
    except OSError as error:
        if error.errno not in _LACKING:
            raise
