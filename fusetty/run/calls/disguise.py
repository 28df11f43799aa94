"""Making our nodes look like character devices to the stat family and to ttyname.

The server does that itself for a name that it looks up. It cannot for a descriptor, for a link to
one such as /dev/stdin, or for a node that is bound into /dev.
"""

import ctypes
import os
import stat
import struct
from functools import partial

from fusetty.errors import refusal
from fusetty.host import mounts
from fusetty.host.log import ignoring
from fusetty.host.syscalls import NUMBERS, libc, this_architecture
from fusetty.run.calls import files
from fusetty.run.calls.credentials import with_owner
from fusetty.run.calls.files import AT_EMPTY_PATH, AT_FDCWD, AT_STATX_DONT_SYNC, AT_SYMLINK_NOFOLLOW
from fusetty.run.calls.watches import Argument, Caller, Later, Watch, WatchedCall

_STATX = struct.Struct("=28sH98s2I120s")  # cut into: _, mode, _, rdev as major and minor, _
_STATX_SIZE_AT = 40
_IDENTITY = struct.Struct("=Q88xQ8xQ")  # of struct stat: dev, and mtime's and ctime's nanoseconds
_NO_AUTOMOUNT, _SYNC_FLAGS = 0x800, 0x6000
_KNOWN_FLAGS = AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH | _NO_AUTOMOUNT | _SYNC_FLAGS
_DELETED = b" (deleted)"
RESULT_POSITIONS = {"fstat": 1, "stat": 1, "lstat": 1, "newfstatat": 2, "statx": 4}


def watches() -> list[Watch]:
    """Not fstatat from a directory's descriptor without following links: find and du's cost.

    When that reaches a bound node, the server says so, and the tracer calls `mend_result`.
    """
    return [
        Watch("fstat", _fstat),
        Watch("stat", partial(_plain_stat, 0)),
        Watch("lstat", partial(_plain_stat, AT_SYMLINK_NOFOLLOW)),
        Watch("newfstatat", _fstatat, (Argument(3, AT_EMPTY_PATH, mask=AT_EMPTY_PATH),)),
        Watch("newfstatat", _fstatat, (Argument(3, 0, mask=AT_SYMLINK_NOFOLLOW),)),
        Watch("newfstatat", _fstatat, (Argument(0, AT_FDCWD % 2**32),)),
        Watch("statx", _statx),
        Watch("readlink", partial(_readlink, 0)),
        Watch("readlinkat", partial(_readlink, 1)),
    ]


def mend_result(thread: int, address: int, is_statx: bool = False) -> None:
    """In a thread that is stopped just after a call of the stat family."""
    caller, layout = Caller(thread, ()), _STATX if is_statx else this_architecture().stat_layout
    with ignoring(OSError):  # the call has failed for that address too
        raw = caller.read(address, layout.size)
        if is_statx:
            rdev = files.from_statx(raw).node
        else:
            rdev = mounts.stream_rdev(*_IDENTITY.unpack_from(raw))
        if rdev is not None:
            numbers = [os.major(rdev), os.minor(rdev)] if is_statx else [rdev]
            caller.write(address, _disguised(with_owner(raw, rdev, is_statx), layout, numbers))


def _fstat(request: WatchedCall) -> Later | None:
    return _stat(request, request.integer(0), 0, AT_EMPTY_PATH, request.arguments[1])


def _plain_stat(flags: int, request: WatchedCall) -> Later | None:
    path_at, result_at = request.arguments[:2]
    return _stat(request, AT_FDCWD, path_at, flags, result_at)


def _fstatat(request: WatchedCall) -> Later | None:
    _, path_at, result_at, flags, _, _ = request.arguments
    return _stat(request, request.integer(0), path_at, flags, result_at)


def _statx(request: WatchedCall) -> Later | None:
    _, path_at, flags, mask, result_at, _ = request.arguments
    return _stat(request, request.integer(0), path_at, flags, result_at, mask)


def _stat(
    request: WatchedCall,
    directory: int,
    path_at: int,
    flags: int,
    result_at: int,
    mask: int | None = None,
) -> Later | None:
    """`mask` is statx's."""
    thread, by_descriptor = request.thread, flags & AT_EMPTY_PATH and directory != AT_FDCWD
    if by_descriptor and not files.is_node(thread, directory):
        return None
    path = request.read_path(path_at) if path_at else b""
    if path and _are_invalid(flags, is_statx=mask is not None):
        return None
    follow = not (path and flags & AT_SYMLINK_NOFOLLOW)
    if not (by_descriptor or (path and files.may_be_node(thread, directory, path, follow))):
        return None

    def answer(request: WatchedCall) -> int | None:
        target = files.reach(thread, directory, path, follow)
        with files.closing(os.open(target, os.O_PATH | (0 if follow else os.O_NOFOLLOW))) as fd:
            if (rdev := files.cached(fd).node) is None:
                return None
            request.write(result_at, _as_device(fd, rdev, mask, flags & AT_STATX_DONT_SYNC))
        return 0

    return request.in_thread(answer)


def _are_invalid(flags: int, is_statx: bool) -> bool:
    has_both_syncs = flags & _SYNC_FLAGS == _SYNC_FLAGS
    return bool(flags & 0xFFFFFFFF & ~_KNOWN_FLAGS) or (is_statx and has_both_syncs)


def _device_number(found: os.stat_result) -> int | None:
    return mounts.stream_rdev(found.st_dev, found.st_mtime_ns, found.st_ctime_ns)


def _as_device(fd: int, rdev: int, mask: int | None, dont_sync: int) -> bytes:
    """A `fusetty run` below us asks only the cache, since it may be holding the node's server."""
    raw = ctypes.create_string_buffer(_STATX.size)
    if mask is None:
        failed = libc.syscall(NUMBERS["fstat"], fd, raw)
        layout, numbers = this_architecture().stat_layout, [rdev]
    else:
        failed = libc.statx(fd, b"", AT_EMPTY_PATH | dont_sync, ctypes.c_uint(mask | 0x7FF), raw)
        struct.pack_into("Q", raw, _STATX_SIZE_AT, 0)  # the cached one carries FIONREAD
        layout, numbers = _STATX, [os.major(rdev), os.minor(rdev)]
    if failed:
        raise refusal(ctypes.get_errno())
    return _disguised(with_owner(raw.raw, rdev, is_statx=mask is not None), layout, numbers)


def _disguised(raw: bytes, layout: struct.Struct, numbers: list[int]) -> bytes:
    fields = list(layout.unpack_from(raw))
    fields[1] = stat.S_IFCHR | stat.S_IMODE(fields[1])
    fields[3:-1] = numbers
    return layout.pack(*fields)


def _readlink(path_position: int, request: WatchedCall) -> Later | None:
    """A stat of its name leaves " (deleted)" on /proc/self/fd/N of a node, which ttyname reads."""
    path_at, result_at = request.arguments[path_position : path_position + 2]
    path, room = request.read_path(path_at), request.integer(path_position + 2)
    if room <= 0 or not path.rpartition(b"/")[2].isdigit():
        return None

    def answer(request: WatchedCall) -> int | None:
        directory = request.integer(0) if path_position else AT_FDCWD
        link = files.reach(request.thread, directory, path, follow=False)
        name = os.readlink(link)
        if not name.endswith(_DELETED):
            return None
        opened = os.stat(link)
        if _device_number(opened) is None:
            return None
        name = name.removesuffix(_DELETED)
        if not os.path.samestat(opened, os.stat(files.reach(request.thread, AT_FDCWD, name))):
            return None  # it has gone indeed, as a pty's slave does
        request.write(result_at, name[:room])
        return len(name[:room])

    return request.in_thread(answer)
