"""Giving this process a mount namespace, and mounting in it."""

import contextlib
import ctypes
import errno
import os
import socket
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from fusetty.errors import Error, refusal
from fusetty.host import capabilities, mounts, obstacles
from fusetty.host.capabilities import Capability
from fusetty.host.log import ignored
from fusetty.host.syscalls import libc as libc

NEW_MOUNTS, NEW_USERS, NEW_NETWORK = 0x20000, 0x10000000, 0x40000000
READ_ONLY, NO_SET_ID, NO_DEVICES, REMOUNT, BIND = 1, 2, 4, 0x20, 0x1000
UNBINDABLE, SHARED = 0x20000, 0x100000
_RECURSIVE, _SLAVE = 0x4000, 0x80000
_DETACH, _NO_FOLLOW = 2, 8
_TO_MOUNT = Capability.SYS_ADMIN | Capability.DAC_OVERRIDE
# Sending a uevent takes NET_ADMIN, and serving a command that has changed user takes SYS_PTRACE.
_ALL_WE_USE = _TO_MOUNT | Capability.NET_ADMIN | Capability.SYS_PTRACE
_WITHOUT_A_CLUE = "run it as root, with the capabilities SYS_ADMIN and NET_ADMIN"
# These two are as we were started. A user namespace changes both.
_BOUNDING_SET, TRUE_GROUPS = capabilities.bounding_set(), os.getgroups()


def check(result: int) -> int:
    """The result of a call into libc, or else its errno raised."""
    if result < 0:
        raise refusal(ctypes.get_errno())
    return result


def mount(source: str, target: str, kind: str = "", flags: int = 0, options: str = "") -> None:
    """mount(2)."""
    names = map(os.fsencode, (source, target, kind))
    check(libc.mount(*names, ctypes.c_ulong(flags), options.encode()))


def bind(source: str, target: str) -> None:
    """Show `source`, with all that is mounted below it, at `target`."""
    mount(source, target, flags=BIND | _RECURSIVE)


def detach(target: str) -> None:
    """Unmount at once, even if it is in use."""
    check(libc.umount2(os.fsencode(target), _DETACH | _NO_FOLLOW))


def require(with_adapters: bool) -> None:
    """Raise Error unless `enter` will work.

    A child tries it, as there is no way back from a user namespace that turns out to be powerless.
    """
    for directory in ("/sys/class/tty", "/run") if with_adapters else ():
        if not os.path.isdir(directory):
            raise Error(f"this host has no {directory}, which adapters need; mount /sys and /run")
    with _child(partial(_try, with_adapters)) as complaint:
        if text := complaint():
            remedy = obstacles.explain(obstacles.to_namespaces()) or _WITHOUT_A_CLUE
            raise Error(f"{text}; {remedy}")


def is_allowed(with_adapters: bool) -> bool:
    """Whether `enter` will work."""
    try:
        require(with_adapters)
    except Error as error:
        ignored(error)
        return False
    return True


def enter() -> None:
    """It takes a user namespace too if it lacks a capability. The process must have one thread."""
    if not capabilities.has(_ALL_WE_USE):
        _enter_user_namespace()
    check(libc.unshare(NEW_MOUNTS))
    mount("none", "/", flags=_RECURSIVE | _SLAVE)  # nothing done here may reach the host


@contextlib.contextmanager
def able_to_mount() -> Iterator[None]:
    """A server that is started in this block can mount, if need be in a new user namespace.

    This process then stays in that namespace, outside which the mount does not show.
    """
    if mounts.needs_user_namespace() and is_allowed(with_adapters=False):
        enter()
        with capabilities.passing_on(Capability.SYS_ADMIN | Capability.SYS_PTRACE):
            yield
    else:
        yield


def withhold_capabilities() -> None:
    """Keep root's programs from gaining the capabilities that a user namespace has given us.

    They would be allowed what a real terminal refuses them. A server among them needs SYS_PTRACE.
    """
    capabilities.limit_bounding_set(_BOUNDING_SET | Capability.SYS_PTRACE)


def _try(with_adapters: bool) -> str:
    kind, need = "mount", "a private /dev"
    try:
        enter()
        _insist_on(_TO_MOUNT)
        mount("fusetty", "/dev", "tmpfs")
        if with_adapters:
            kind, need = "network", "a private udev"
            check(libc.unshare(NEW_NETWORK))
            _insist_on(Capability.NET_ADMIN)
    except OSError as error:
        return f"this host forbids {kind} namespaces ({error.strerror}), which {need} needs"
    return ""


def _insist_on(needed: Capability) -> None:
    if not capabilities.has(needed):
        raise refusal(errno.EPERM)


def _enter_user_namespace() -> None:
    """If the host allows it. Each id stands for itself: root maps them all, and a user its own."""
    uid, gid = os.geteuid(), os.getegid()
    if not uid and not capabilities.has(Capability.SETFCAP):  # without which root cannot be mapped
        return
    if capabilities.has(Capability.SETUID | Capability.SETGID):
        with _child(partial(_map_every_id, os.getpid())) as map_ids:  # only an outsider may
            if libc.unshare(NEW_USERS) == 0 and map_ids():
                raise refusal(errno.EPERM)
    elif libc.unshare(NEW_USERS) == 0:
        Path("/proc/self/setgroups").write_text("deny")
        Path("/proc/self/uid_map").write_text(f"{uid} {uid} 1")
        Path("/proc/self/gid_map").write_text(f"{gid} {gid} 1")


def _map_every_id(pid: int) -> str:
    for name in ("uid_map", "gid_map"):
        ranges = map(str.split, Path("/proc/self", name).read_text().splitlines())
        identity = "".join(f"{first} {first} {count}\n" for first, _, count in ranges)
        Path(f"/proc/{pid}/{name}").write_text(identity)
    return ""


@contextlib.contextmanager
def _child(work: Callable[[], str]) -> Iterator[Callable[[], str]]:
    """Fork now. The function that this yields has the child do the work, and returns its text."""
    ours, theirs = socket.socketpair()
    if (child := os.fork()) == 0:
        try:
            ours.close()
            if theirs.recv(1):
                theirs.sendall(work().encode())
        except OSError as error:
            theirs.sendall(str(error).encode())
        finally:
            os._exit(0)
    theirs.close()

    def call() -> str:
        ours.send(b".")
        return ours.recv(4096, socket.MSG_WAITALL).decode()

    try:
        yield call
    finally:
        ours.close()
        with contextlib.suppress(ChildProcessError):  # SIGCHLD may be ignored
            os.waitpid(child, 0)
