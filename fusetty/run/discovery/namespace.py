"""Giving this process a mount namespace, and mounting in it."""

import contextlib
import ctypes
import os
from pathlib import Path

from fusetty.errors import Error, refusal
from fusetty.run.calls.syscalls import libc as libc

NEW_MOUNTS, NEW_USERS, NEW_NETWORK = 0x20000, 0x10000000, 0x40000000
READ_ONLY, NO_SET_ID, NO_DEVICES, REMOUNT, BIND = 1, 2, 4, 0x20, 0x1000
UNBINDABLE, SHARED = 0x20000, 0x100000
_RECURSIVE, _SLAVE = 0x4000, 0x80000
_DETACH, _NO_FOLLOW = 2, 8
# The settings that forbid a user's namespaces, with the value that does so and one that does not.
_SWITCHES = (
    ("kernel.apparmor_restrict_unprivileged_userns", "1", "0"),
    ("kernel.unprivileged_userns_clone", "0", "1"),
    ("user.max_user_namespaces", "0", "15000"),
    ("user.max_mnt_namespaces", "0", "15000"),
    ("user.max_net_namespaces", "0", "15000"),
)


def check(result: int) -> int:
    if result < 0:
        raise refusal(ctypes.get_errno())
    return result


def mount(source: str, target: str, kind: str = "", flags: int = 0, options: str = "") -> None:
    names = map(os.fsencode, (source, target, kind))
    check(libc.mount(*names, ctypes.c_ulong(flags), options.encode()))


def bind(source: str, target: str) -> None:
    mount(source, target, flags=BIND | _RECURSIVE)


def detach(target: str) -> None:
    check(libc.umount2(os.fsencode(target), _DETACH | _NO_FOLLOW))


def forbidden(kind: str, need: str, error: OSError) -> Error:
    remedy = "run as root, or give a container --cap-add SYS_ADMIN"
    for name, forbids, allows in _SWITCHES:
        setting = Path("/proc/sys", *name.split("."))
        if setting.exists() and setting.read_text().strip() == forbids:
            remedy = f"as root, run 'sysctl {name}={allows}'"
    return Error(
        f"this host forbids {kind} namespaces ({error.strerror}), which {need} needs; {remedy}"
    )


def require(with_adapters: bool) -> None:
    """Raise Error unless `enter` will work.

    A child tries it, as there is no way back from a user namespace that turns out to be powerless.
    """
    for directory in ("/sys/class/tty", "/run") if with_adapters else ():
        if not os.path.isdir(directory):
            raise Error(f"this host has no {directory}, which adapters need; mount /sys and /run")
    reader, writer = os.pipe()
    if (child := os.fork()) == 0:
        need = ("mount", "a private /dev")
        try:
            enter()
            mount("fusetty", "/dev", "tmpfs")
            if with_adapters:
                need = ("network", "a private udev")
                check(libc.unshare(NEW_NETWORK))
        except OSError as error:
            os.write(writer, str(forbidden(*need, error)).encode())
        finally:
            os._exit(0)
    os.close(writer)
    with open(reader) as report:
        complaint = report.read()
    with contextlib.suppress(ChildProcessError):  # SIGCHLD may be ignored
        os.waitpid(child, 0)
    if complaint:
        raise Error(complaint)


def is_allowed(with_adapters: bool) -> bool:
    try:
        require(with_adapters)
    except Error:
        return False
    return True


def enter() -> bool:
    """Return whether it took a user namespace too. The process must have one thread."""
    uid, gid = os.geteuid(), os.getegid()
    unprivileged = bool(libc.unshare(NEW_MOUNTS))
    if unprivileged:
        check(libc.unshare(NEW_USERS | NEW_MOUNTS))
        Path("/proc/self/setgroups").write_text("deny")
        Path("/proc/self/uid_map").write_text(f"{uid} {uid} 1")
        Path("/proc/self/gid_map").write_text(f"{gid} {gid} 1")
    mount("none", "/", flags=_RECURSIVE | _SLAVE)  # nothing done here may reach the host
    return unprivileged
