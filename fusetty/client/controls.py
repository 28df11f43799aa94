"""Writing to the files under ctl/."""

import contextlib
import errno
import os
from collections.abc import Iterator
from pathlib import Path

from fusetty.errors import Error

__tracebackhide__ = True


@contextlib.contextmanager
def explaining_death(directory: Path) -> Iterator[None]:
    """The errno of a mount whose server has gone becomes an Error that says so."""
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOTCONN, errno.ECONNABORTED):
            raise
        raise Error(f"the server of {directory} has died; mount it again") from None


@contextlib.contextmanager
def explaining_refusal(directory: Path, name: str) -> Iterator[None]:
    """A refused write to ctl/NAME becomes an Error with the reason that the server logged."""
    try:
        yield
    except OSError as error:
        if error.errno != errno.EINVAL:
            raise
        log = (directory / "ctl/.log").read_text(encoding="utf-8")
        raise Error(log.rpartition(f"ctl/{name}: ")[2].partition("\n")[0]) from None


def write_control(directory: Path, name: str, text: str) -> None:
    """Write to ctl/NAME. Raises Error if the server refuses, or has died."""
    with explaining_death(directory):
        fd = os.open(directory / "ctl" / name, os.O_WRONLY)
        try:
            with explaining_refusal(directory, name):
                os.write(fd, text.encode())
        finally:
            os.close(fd)
