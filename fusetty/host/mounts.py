"""Finding, making and removing FUSE mounts on this host."""

import ctypes
import errno
import os
import re
import shutil
import socket
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from fusetty.errors import Error
from fusetty.host import capabilities, launcher, obstacles
from fusetty.host.capabilities import Capability
from fusetty.model.text import printable

FILESYSTEM = "fuse.fusetty"
# lsof passes over a source of this form as an automounter's. Otherwise it takes a node that is
# bound into /dev for a whole filesystem, and lists the holders of all our other files too.
SOURCE = "fusetty:(pid)"
# FUSE shows no device number for a regular file. A stream's times have nanoseconds to spare: those
# of its mtime are this mark, and those of its ctime hold the number.
_STREAM_MARK = 271_828_182
_seen_devices: set[int] = set()
_libc = ctypes.CDLL(None, use_errno=True)
_NO_SET_ID_OR_DEVICES, _DETACH, _NO_FOLLOW = 2 | 4, 2, 8


class _Mount(NamedTuple):
    place: Path
    kind: str
    device: int
    whole: bool  # and not one of its files or directories, bound here


def _mounts() -> Iterator[_Mount]:
    """Reading this touches no mount, live or dead."""
    for line in Path("/proc/self/mountinfo").read_bytes().splitlines():
        fields = line.split(b" ")
        path = re.sub(rb"\\([0-7]{3})", lambda octal: bytes([int(octal[1], 8)]), fields[4])
        yield _Mount(
            Path(os.fsdecode(path)),
            os.fsdecode(fields[fields.index(b"-") + 1]),
            os.makedev(*map(int, fields[2].split(b":"))),
            fields[3] == b"/",
        )


def mount_table() -> dict[Path, str]:
    return {each.place: each.kind for each in _mounts() if each.whole or each.kind != FILESYSTEM}


def our_devices() -> set[int]:
    return {each.device for each in _mounts() if each.kind == FILESYSTEM}


def device_at(directory: Path) -> int:
    """Of the topmost mount there, without a call on it. It is 0 if there is none."""
    return {each.place: each.device for each in _mounts()}.get(directory, 0)


def stream_nanoseconds(rdev: int) -> tuple[int, int]:
    """For the mtime and ctime of a stream node."""
    return _STREAM_MARK, os.major(rdev) << 20 | os.minor(rdev)


def stream_rdev(st_dev: int, mtime_ns: int, ctime_ns: int) -> int | None:
    """The device number, if a stat result is that of a stream node. Quick for any other file."""
    if mtime_ns % 10**9 != _STREAM_MARK:
        return None
    if st_dev not in _seen_devices:  # the mount table can have thousands of lines
        _seen_devices.update(our_devices())
    if st_dev not in _seen_devices:
        return None
    return os.makedev(*divmod(ctime_ns % 10**9, 1 << 20))


def our_mounts() -> list[Path]:
    return [path for path, kind in mount_table().items() if kind == FILESYSTEM]


def is_dead(directory: Path) -> bool:
    try:
        os.statvfs(directory)  # unlike stat, this is never answered from a cache
    except OSError as error:
        return error.errno in (errno.ENOTCONN, errno.ECONNABORTED)
    return False


def prepare(directory: Path) -> None:
    """Check that a mount can go here, clearing one that a crash has left."""
    if any(obstacles.to_the_fuse_device()):
        raise Error(_why_not())
    while mount_table().get(directory) == FILESYSTEM and is_dead(directory):
        unmount(directory)
    if kind := mount_table().get(directory):
        remedy = f"run 'fusetty umount {directory}'" if kind == FILESYSTEM else "choose another"
        raise Error(f"{directory} is busy: {kind.removeprefix('fuse.')} is mounted there; {remedy}")
    try:
        if os.listdir(directory):
            raise Error(
                f"{directory} is not empty, and a mount would hide its files; choose another"
            )
    except FileNotFoundError:
        raise Error(f"{directory} does not exist; create it with 'mkdir -p {directory}'") from None
    except OSError as error:
        raise Error(f"{directory}: {error.strerror}; choose an empty directory of yours") from None


def needs_user_namespace() -> bool:
    """Whether neither we, nor fusermount3, nor a launcher above us could mount as things are."""
    return any(obstacles.to_fusermount()) and not launcher.ask("is_there")


def mount(directory: Path, allow_other: bool) -> int:
    """Mount, and return the FUSE descriptor."""
    options = "default_permissions" + ",allow_other" * allow_other
    if capabilities.has(Capability.SYS_ADMIN):
        return _mount_directly(directory, options)
    if (descriptor := launcher.mount(directory, allow_other)) is not None:
        return descriptor
    return _mount_by_helper(directory, options)


def unmount(directory: Path) -> None:
    """Detach the mount at once, even if programs still have it open."""
    if mount_table().get(directory) != FILESYSTEM:
        return
    if not _libc.umount2(os.fsencode(directory), _DETACH | _NO_FOLLOW):
        return
    complaint = os.strerror(ctypes.get_errno())
    if launcher.unmount(directory):
        return
    if helper := shutil.which("fusermount3"):
        done = subprocess.run([helper, "-uz", "--", directory], capture_output=True)
        complaint = _complaint(done)
    if mount_table().get(directory) == FILESYSTEM and complaint:
        raise Error(f"cannot unmount {directory}: {complaint}; try as its owner")


def _mount_directly(directory: Path, options: str) -> int:
    try:
        fd = os.open("/dev/fuse", os.O_RDWR)
    except OSError as error:
        raise _failure(directory, f"/dev/fuse: {error.strerror}") from None
    options += f",fd={fd},rootmode=40000,user_id={os.getuid()},group_id={os.getgid()}"
    names = map(os.fsencode, (SOURCE, str(directory), FILESYSTEM))
    if _libc.mount(*names, ctypes.c_ulong(_NO_SET_ID_OR_DEVICES), options.encode()):
        os.close(fd)
        raise _failure(directory, os.strerror(ctypes.get_errno()))
    return fd


def _mount_by_helper(directory: Path, options: str) -> int:
    # Without /etc/mtab it would mount for a user, and later refuse to unmount.
    if not shutil.which("fusermount3") or (os.geteuid() and not os.path.exists("/etc/mtab")):
        raise Error(_why_not() or obstacles.explain(obstacles.to_fusermount()))
    ours, theirs = socket.socketpair()
    with ours, theirs:
        helper = subprocess.run(
            ["fusermount3", "-o", f"fsname={SOURCE},subtype=fusetty,{options}", "--", directory],
            env={**os.environ, "_FUSE_COMMFD": str(theirs.fileno())},
            pass_fds=[theirs.fileno()],
            capture_output=True,
        )
        theirs.close()
        # Not its exit status, which a launcher's reaper may have taken.
        if not (descriptors := socket.recv_fds(ours, 1, 1)[1]):
            raise _failure(directory, _complaint(helper))
    os.set_inheritable(descriptors[0], False)
    return descriptors[0]


def _failure(directory: Path, complaint: str) -> Error:
    reason = _why_not() or "'fusetty doctor' may help"
    return Error(f"cannot mount {directory}: {complaint}; {reason}")


def _why_not() -> str:
    """Every known reason why we cannot mount, with the whole remedy."""
    of_helper = list(obstacles.to_fusermount()) if needs_user_namespace() else []
    of_device = list(obstacles.to_the_fuse_device())
    reason = obstacles.explain([*of_device, *of_helper, *obstacles.to_any_mount()])
    if of_helper and not any(obstacles.to_namespaces()):
        only = " need only the device" if of_device else " work without that"
        reason += f"; 'fusetty run' and 'pytest --fusetty-dev'{only}"
    return reason


def _complaint(helper: subprocess.CompletedProcess[bytes]) -> str:
    said = " ".join(os.fsdecode(helper.stderr).split())
    return printable(re.sub(r"\S*fusermount3: ", "", said))
