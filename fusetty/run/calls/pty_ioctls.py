"""The two ioctls of a pty's master that FUSE cannot carry."""

import errno
import fcntl
import os
import signal

from fusetty.host.log import ignoring
from fusetty.model import abi
from fusetty.model.settings import INT
from fusetty.run.calls import files
from fusetty.run.calls.watches import Argument, Later, NewFd, Outcome, Watch, WatchedCall

_HOSTS_PTMX = b"/dev/.host/dev/ptmx"  # where the private /dev of a user who is not root has it
_KEPT_FLAGS = os.O_ACCMODE | os.O_NONBLOCK | os.O_APPEND


def watches() -> list[Watch]:
    return [
        files.watch_on_node("ioctl", _send_signal, Argument(1, abi.TIOCSIG)),
        Watch("ioctl", _find_peer, (Argument(1, abi.TIOCGPTPEER),), copies=_is_ours_to_open),
    ]


def _send_signal(request: WatchedCall) -> Outcome:
    """TIOCSIG passes its signal by value, which FUSE would take for an address."""
    if request.arguments[2] >= signal.NSIG:
        with ignoring(OSError):
            request.read(request.arguments[2], INT.size)
            return None  # it is an address, as a program for a bare mount passes
    with files.closing(request.copy_descriptor(request.integer(0))) as master:
        try:
            fcntl.ioctl(master, abi.TIOCSIG, INT.pack(request.integer(2)))
        except OSError as error:
            return -(error.errno or errno.EIO)
    return 0


def _is_ours_to_open(request: WatchedCall) -> bool:
    """A private /dev may reach the kernel's ptmx by a detour, which ttyname must not show."""
    master = os.readlink(files.link_to(request.thread, request.integer(0)))
    is_detour = master == _HOSTS_PTMX and bool(request.integer(2) & os.O_NOCTTY)
    return is_detour or files.is_on_node(request)


def _find_peer(request: WatchedCall) -> Later | None:
    return request.in_thread(_open_peer) if _is_ours_to_open(request) else None


def _open_peer(request: WatchedCall) -> Outcome:
    fd, flags, root = request.integer(0), request.integer(2), f"/proc/{request.thread}/root"
    with files.closing(request.copy_descriptor(fd)) as master:
        try:
            (number,) = INT.unpack(fcntl.ioctl(master, abi.TIOCGPTN, bytes(INT.size)))
        except OSError as error:  # Linux says EIO of any terminal but a master
            return -errno.EBADF if error.errno == errno.EBADF else -errno.EIO
        device, ptmx = os.fstat(master).st_dev, os.readlink(f"/proc/self/fd/{master}")
    pts = f"{root}{os.path.dirname(ptmx)}/pts"
    if files.is_node(request.thread, fd) and os.stat(pts).st_dev != device:
        return -errno.EIO  # and never a stranger's terminal
    with ignoring(FileNotFoundError):
        if os.path.samefile(pts, f"{root}/dev/pts"):
            pts = f"{root}/dev/pts"  # the name for ttyname
    try:
        slave = os.open(f"{pts}/{number}", flags & _KEPT_FLAGS | os.O_NOCTTY)
    except OSError as error:
        return -(error.errno or errno.EIO)
    if not flags & os.O_NOCTTY:
        with ignoring(OSError):  # it has been hung up already
            fcntl.ioctl(slave, abi.OPENED_FOR, INT.pack(request.thread))
    return NewFd(slave, bool(flags & os.O_CLOEXEC))
