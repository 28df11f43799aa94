"""What a caller's descriptors and paths lead to.

The loop may not wait for a filesystem: a FUSE server may be a descendant of ours, which cannot run
meanwhile. So all here but `reach` asks only the kernel's caches.
"""

import contextlib
import ctypes
import errno
import os
import struct
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from fusetty.errors import refusal
from fusetty.host import mounts
from fusetty.host.syscalls import libc
from fusetty.run.calls.watches import Answerer, Argument, Later, Watch, WatchedCall

AT_FDCWD, AT_SYMLINK_NOFOLLOW, AT_EMPTY_PATH = -100, 0x100, 0x1000
AT_STATX_DONT_SYNC, _BASIC_STATS = 0x4000, 0x7FF
_OPENAT2, _RESOLVE_IN_ROOT, _RESOLVE_CACHED = 437, 0x10, 0x20
_STATX = struct.Struct("=28xH10xQ56xI12xI4x4I")  # mode, size, nanoseconds of two times, rdev, dev
_PROCFS, _MOST_LINKS = 0x9FA0, 40
_statx, _Room = libc.statx, ctypes.c_char * 256


class File(NamedTuple):
    mode: int
    rdev: int
    size: int
    node: int | None  # the device number, if this is one of our nodes


def cached(directory: int, path: bytes = b"", flags: int = AT_EMPTY_PATH) -> File:
    raw = _Room()
    if _statx(directory, path, flags | AT_STATX_DONT_SYNC, _BASIC_STATS, raw):
        raise refusal(ctypes.get_errno())
    return from_statx(raw)


def from_statx(raw: "bytes | ctypes.Array[ctypes.c_char]") -> File:
    """What the result of a statx says."""
    mode, size, ctime, mtime, major, minor, dev_major, dev_minor = _STATX.unpack_from(raw)
    node = mounts.stream_rdev(os.makedev(dev_major, dev_minor), mtime, ctime)
    return File(mode, os.makedev(major, minor), size, node)


def link_to(thread: int, fd: int) -> bytes:
    return b"/proc/%d/cwd" % thread if fd == AT_FDCWD else b"/proc/%d/fd/%d" % (thread, fd)


def behind(thread: int, fd: int) -> File:
    return cached(AT_FDCWD, link_to(thread, fd), 0)


def is_node(thread: int, fd: int) -> bool:
    return behind(thread, fd).node is not None


def is_on_node(request: WatchedCall) -> bool:
    """Whether the call's first argument is a descriptor of a node."""
    return is_node(request.thread, request.integer(0))


def watch_on_node(call: str, answer: Answerer, *tests: Argument) -> Watch:
    """A watch whose answer works, in a thread, on a copy of such a descriptor."""
    return Watch(call, partial(if_on_node, answer), tests, copies=is_on_node)


def if_on_node(answer: Answerer, request: WatchedCall) -> Later | None:
    """Answer a call whose first argument is a descriptor, if that is one of a node."""
    return request.in_thread(answer) if is_on_node(request) else None


def may_be_node(thread: int, directory: int, path: bytes, follow: bool) -> bool:
    """False if the kernel's cache of names is enough to show that it is not."""
    absolute = path.startswith(b"/")
    start = b"/proc/%d/root" % thread if absolute else link_to(thread, directory)
    flags = os.O_PATH | os.O_CLOEXEC | (0 if follow else os.O_NOFOLLOW)
    how = struct.pack("3Q", flags, 0, _RESOLVE_CACHED | (_RESOLVE_IN_ROOT if absolute else 0))
    base = os.open(start, os.O_PATH)
    found = libc.syscall(_OPENAT2, base, path, how, len(how))
    os.close(base)
    if found < 0:
        return ctypes.get_errno() not in (errno.ENOENT, errno.ENOTDIR)
    try:
        return cached(found).node is not None
    finally:
        os.close(found)


def reach(thread: int, directory: int, path: bytes, follow: bool = True) -> bytes:
    """Our name for the caller's path: with its root, directory and /proc/self. This may wait."""
    root = b"/proc/%d/root" % thread
    at = root if path.startswith(b"/") else link_to(thread, directory)
    names, links = path.split(b"/") if path else [], 0
    while names:
        name = names.pop(0)
        step = at + b"/" + name
        if not name and names:
            continue
        if not name or not (names or follow):
            at = step
        elif name in (b"self", b"thread-self") and _is_procfs(at):
            at = b"/proc/%d" % thread
        elif not (target := _link_text(step)) or _is_procfs(at):  # only the kernel can follow those
            at = step
        elif (links := links + 1) > _MOST_LINKS:
            raise refusal(errno.ELOOP)
        else:
            at, names = root if target.startswith(b"/") else at, target.split(b"/") + names
    return at


def _link_text(path: bytes) -> bytes | None:
    try:
        return os.readlink(path)
    except OSError as error:
        if error.errno != errno.EINVAL:
            raise
    return None


def _is_procfs(directory: bytes) -> bool:
    raw = _Room()
    return not libc.statfs(directory, raw) and struct.unpack_from("q", raw) == (_PROCFS,)


def open_flags(thread: int, fd: int) -> int:
    return int(_described(thread, fd)[3], 8)


def offset(thread: int, fd: int) -> int:
    return int(_described(thread, fd)[1])


def _described(thread: int, fd: int) -> list[bytes]:
    """The words of fdinfo, which begin "pos: N flags: N"."""
    with closing(os.open(f"/proc/{thread}/fdinfo/{fd}", os.O_RDONLY)) as info:
        return os.read(info, 64).split()


@contextlib.contextmanager
def closing(fd: int) -> Iterator[int]:
    try:
        yield fd
    finally:
        os.close(fd)
