"""A /dev of this process tree's own: the host's entries, and some links into the mount."""

import ctypes
import os
import tempfile
from collections.abc import Mapping
from pathlib import Path

from fusetty.errors import Error
from fusetty.run.seccomp import libc

_NEW_MOUNTS, _NEW_USERS = 0x20000, 0x10000000
_BIND, _MOVE, _RECURSIVE, _SLAVE = 0x1000, 0x2000, 0x4000, 0x80000


def _check(result: int) -> None:
    if result:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def _mount(
    source: str, target: str, kind: str | None, flags: int, data: bytes | None = None
) -> None:
    names = (None if name is None else os.fsencode(name) for name in (source, target, kind))
    _check(libc.mount(*names, ctypes.c_ulong(flags), data))


def _enter_namespace() -> None:
    uid, gid = os.geteuid(), os.getegid()
    if libc.unshare(_NEW_MOUNTS):
        _check(libc.unshare(_NEW_USERS | _NEW_MOUNTS))
        Path("/proc/self/setgroups").write_text("deny")
        Path("/proc/self/uid_map").write_text(f"{uid} {uid} 1")
        Path("/proc/self/gid_map").write_text(f"{gid} {gid} 1")
    _mount("none", "/", None, _RECURSIVE | _SLAVE)  # nothing done here may reach the host


def replace_dev(links: Mapping[str, Path]) -> None:
    """`links` maps names below /dev to their targets. The process must have one thread."""
    staging = tempfile.mkdtemp(prefix="fusetty-")
    try:
        _enter_namespace()
        _mount("fusetty-dev", staging, "tmpfs", 0, b"mode=755")
    except OSError as error:
        os.rmdir(staging)
        raise Error(
            f"this host forbids mount namespaces ({error.strerror}), which a private /dev needs; "
            "run as root, or allow unprivileged user namespaces"
        ) from None
    # The kernel opens ptmx only where it lies beside pts, so it cannot be bound by itself.
    os.mkdir(f"{staging}/.host")
    _mount("/dev", f"{staging}/.host", None, _BIND | _RECURSIVE)
    _fill(Path(staging), Path("/dev"), {"ptmx": Path(".host/ptmx"), **links})
    _mount(staging, "/dev", None, _MOVE)
    os.rmdir(staging)


def _fill(ours: Path, hosts: Path, links: Mapping[str, Path]) -> None:
    below: dict[str, dict[str, Path]] = {}
    for name, target in links.items():
        first, _, rest = name.partition("/")
        if rest:
            below.setdefault(first, {})[rest] = target
        else:
            (ours / name).symlink_to(target)
    for name, deeper in below.items():
        (ours / name).mkdir()
        _fill(ours / name, hosts / name, deeper)
    for entry in os.scandir(hosts) if hosts.is_dir() else ():
        copy = ours / entry.name
        if entry.name in links or entry.name in below:
            continue
        if entry.is_symlink():
            copy.symlink_to(os.readlink(entry))
        else:
            copy.mkdir() if entry.is_dir() else copy.touch()
            _mount(entry.path, str(copy), None, _BIND | _RECURSIVE)
