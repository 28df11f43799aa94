"""FIONREAD. The kernel answers it from a node's size, and so cannot fail after a hangup."""

import errno
import fcntl

from fusetty.model import abi
from fusetty.model.settings import INT
from fusetty.run.calls import files
from fusetty.run.calls.watches import Argument, Outcome, Request, Watch


def watches() -> list[Watch]:
    """The filter picks it out by its number, so no other ioctl pays."""
    return [files.watch_on_node("ioctl", _ask_server, Argument(1, abi.FIONREAD))]


def _ask_server(request: Request) -> Outcome:
    with files.closing(request.copy_descriptor(request.integer(0))) as node:
        try:
            count = fcntl.ioctl(node, abi.COUNT_INPUT, bytes(INT.size))
        except OSError as error:
            # A stream that is no terminal, such as a wire, has only its size.
            return None if error.errno == errno.ENOTTY else -(error.errno or errno.EIO)
    request.write(request.arguments[2], count)
    return 0
