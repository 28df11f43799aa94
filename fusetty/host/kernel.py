"""Which Linux this is, and which of its calls a seccomp filter keeps from us."""

import ctypes
import errno
import os
import re


def kernel_version() -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", os.uname().release)[:2]))


def is_filtered(call: str, *arguments: int | None) -> bool:
    """The arguments hold a flag that does not exist, so the kernel itself would say EINVAL."""
    getattr(ctypes.CDLL(None, use_errno=True), call)(*arguments)
    return ctypes.get_errno() != errno.EINVAL
