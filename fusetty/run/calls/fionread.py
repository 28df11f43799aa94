"""FIONREAD. The kernel answers it from a node's size, and so cannot fail after a hangup."""

import errno
import fcntl

from fusetty.model import abi, device_numbers
from fusetty.model.settings import INT
from fusetty.run.calls import files
from fusetty.run.calls.watches import Argument, Later, Outcome, Watch, WatchedCall

_NONE_IS_DEAD = 1 << 32  # in a node's size: see server/fuse/fionread.py


def watches() -> list[Watch]:
    """The filter picks it out by its number, so no other ioctl pays."""
    return [Watch("ioctl", _answer, (Argument(1, abi.FIONREAD),), copies=_needs_server)]


def _answer(request: WatchedCall) -> Later | None:
    return request.in_thread(_ask_server) if _needs_server(request) else None


def _needs_server(request: WatchedCall) -> bool:
    """Programs poll a serial port with this call, so there we ask only if the kernel would err.

    It would also after a sendfile, whose offset it subtracts.
    """
    thread, fd = request.thread, request.integer(0)
    if (file := files.behind(thread, fd)).node is None:
        return False
    is_sound = device_numbers.may_be_serial(file.node) and file.size & _NONE_IS_DEAD
    return not is_sound or files.offset(thread, fd) != 0


def _ask_server(request: WatchedCall) -> Outcome:
    with files.closing(request.copy_descriptor(request.integer(0))) as node:
        try:
            count = fcntl.ioctl(node, abi.COUNT_INPUT, bytes(INT.size))
        except OSError as error:
            # A stream that is no terminal, such as a wire, has only its size.
            return None if error.errno == errno.ENOTTY else -(error.errno or errno.EIO)
    request.write(request.arguments[2], count)
    return 0
