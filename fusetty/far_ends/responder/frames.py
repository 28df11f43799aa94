"""Cutting requests with a function of the user's, for protocols with sync bytes and a length."""

import operator
import struct
from collections.abc import Callable

from fusetty.errors import Error
from fusetty.far_ends.callbacks import call
from fusetty.model.text import quote

__tracebackhide__ = True

FrameLength = Callable[[bytes], int | None]

_FIRST_VIEW = 512  # bytes; a view that doubles keeps each call short, however much waits


def next_cut(function: FrameLength, data: bytearray) -> int:
    """The length of the whole frame that `data` begins with, minus that of noise, or else 0."""
    view = _FIRST_VIEW
    while data:
        size = _ask(function, bytes(data[:view]))
        if size and abs(size) <= view:
            return size if abs(size) <= len(data) else 0
        if view >= len(data) or abs(size) > len(data):
            break
        view = max(2 * view, abs(size))
    return 0


def _ask(function: FrameLength, data: bytes) -> int:
    try:
        size = call(function, data)
    except (IndexError, struct.error):  # it has looked at a header that has not all come
        return 0
    if isinstance(size, bool) or not (size is None or hasattr(size, "__index__")):
        raise Error(
            f"frame returned {quote(size)}; return the frame's length, None to wait for more, "
            "or -N to skip N bytes of noise"
        )
    return operator.index(size or 0)
