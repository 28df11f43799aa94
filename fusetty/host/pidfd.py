"""Descriptors that stand for a process.

A Python that was built against old kernel headers, as some of uv's were, lacks os.pidfd_open and
signal.pidfd_send_signal even where the kernel has the calls. So we make the calls ourselves.
"""

import ctypes

from fusetty.errors import refusal

_SEND_SIGNAL, _OPEN = 424, 434  # the same on each architecture that we support

_libc = ctypes.CDLL(None, use_errno=True)


def pidfd_open(pid: int) -> int:
    """A descriptor that polls readable once the process has exited. It is closed on exec."""
    return _call(_OPEN, pid, 0)


def pidfd_send_signal(pidfd: int, number: int) -> None:
    """Signal the process, and never another that has since been given its pid."""
    _call(_SEND_SIGNAL, pidfd, number, 0, 0)


def _call(*arguments: int) -> int:
    result: int = _libc.syscall(*map(ctypes.c_long, arguments))
    if result < 0:
        raise refusal(ctypes.get_errno())
    return result
