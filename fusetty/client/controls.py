"""Reading and writing the files under ctl/."""

import contextlib
import errno
import fcntl
import os
from collections.abc import Iterator
from pathlib import Path

from fusetty.errors import Error
from fusetty.model import abi

__tracebackhide__ = True

_PIECE = 1 << 16
_WITHOUT_A_REASON = "the server has refused that; 'fusetty status --log' may say why"


@contextlib.contextmanager
def explaining_death(directory: Path) -> Iterator[None]:
    """The errno of a mount whose server has gone becomes an Error that says so."""
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOTCONN, errno.ECONNABORTED):
            raise
        raise Error(f"the server of {directory} has died; mount it again") from None


def write_or_explain(fd: int, data: bytes | bytearray) -> int:
    """Write to an open file of ctl/. A refusal raises Error, with the server's reason."""
    try:
        return os.write(fd, data)
    except OSError as error:
        if error.errno != errno.EINVAL:
            raise
    reason = bytearray(abi.LONGEST_REASON)
    with contextlib.suppress(OSError):  # the server is an older one
        fcntl.ioctl(fd, abi.WHY_REFUSED, reason)
    raise Error(reason.rstrip(b"\0").decode(errors="ignore") or _WITHOUT_A_REASON)


def has_control(directory: Path, name: str) -> bool:
    """Whether ctl/NAME is there. exists() can hide a dead server, and a launcher slows it down."""
    try:
        with explaining_death(directory):
            os.close(os.open(f"{directory}/ctl/{name}", os.O_PATH))
            return True
    except OSError as error:
        if error.errno not in (errno.ENOENT, errno.ENOTDIR, errno.ELOOP):
            raise
        return False


def read_control(directory: Path, name: str) -> str:
    """The text of ctl/NAME, in as few requests as can be: open() alone would add three."""
    fd, data = os.open(f"{directory}/ctl/{name}", os.O_RDONLY), b""
    try:
        while len(piece := os.read(fd, _PIECE)) == _PIECE:
            data += piece
    finally:
        os.close(fd)
    return (data + piece).decode()


def write_control(directory: Path, name: str, text: str) -> None:
    """Write to ctl/NAME. Raises Error if the server refuses, or has died."""
    with explaining_death(directory):
        fd = os.open(f"{directory}/ctl/{name}", os.O_WRONLY)
        try:
            write_or_explain(fd, text.encode())
        finally:
            os.close(fd)
