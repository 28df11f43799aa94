"""Following the directory of `run --mount` when it is mounted anew.

A launcher's mount namespace keeps the dead mount, and gets the new one only if the host shares its
mounts. So a helper process stays in the host's namespace, and hands over a copy of the new mount.
"""

import ctypes
import os
import select
import socket
from collections.abc import Callable
from pathlib import Path

from fusetty.client.servers import server_pid
from fusetty.errors import Error
from fusetty.host import mounts
from fusetty.host.log import ignoring
from fusetty.run.discovery import namespace

_OPEN_TREE, _MOVE_MOUNT = 428, 429
_AT_FDCWD, _CLONE, _FROM_DESCRIPTOR = -100, 1, 4


class Remounts:
    """Make it while the process has one thread, and before it enters a namespace."""

    def __init__(self, directory: Path) -> None:
        self._directory = directory
        self._server = self._current_server()
        self._helper, theirs = socket.socketpair()
        if os.fork() == 0:
            try:
                _hand_over_mounts(directory, theirs)
            finally:
                os._exit(0)
        theirs.close()
        self._hosts_table = _open_mount_table()

    def follow(self, on_new_server: Callable[[Path, int], object]) -> None:
        """Run for good. `on_new_server` gets each new mount that can be used here, and its pid."""
        our_table, changes = _open_mount_table(), select.poll()
        changes.register(self._hosts_table, select.POLLPRI)
        while True:
            with ignoring(Error, OSError):  # it has ended again already
                if not _is_served(self._directory):
                    self._take_hosts_mount()
                if (server := self._current_server()) and server != self._server:
                    self._server = server
                    on_new_server(self._directory, server)
            # Our own table changes with every plug, and matters only if the command may remount.
            changes.register(our_table, select.POLLPRI)
            if self._server and self._server == self._current_server():
                changes.unregister(our_table)
            changes.poll()

    def _current_server(self) -> int | None:
        with ignoring(OSError):  # there is none, or it is another user's
            return server_pid(self._directory)
        return None

    def _take_hosts_mount(self) -> None:
        self._helper.send(b"?", socket.MSG_NOSIGNAL)
        for tree in socket.recv_fds(self._helper, 1, 1)[1]:
            try:
                if not _is_served(self._directory):  # or the host has shared it meanwhile
                    self._attach(tree)
            finally:
                os.close(tree)

    def _attach(self, tree: int) -> None:
        if self._directory in mounts.our_mounts():
            with ignoring(OSError):  # a user namespace may only cover what it inherited
                namespace.detach(str(self._directory))
        _call(_MOVE_MOUNT, tree, b"", _AT_FDCWD, bytes(self._directory), _FROM_DESCRIPTOR)


def _hand_over_mounts(directory: Path, launcher: socket.socket) -> None:
    """Answer each byte with one, and with the mount if there is one. It ends with the launcher."""
    os.setsid()
    os.chdir("/")
    os.closerange(0, launcher.fileno())
    os.closerange(launcher.fileno() + 1, os.sysconf("SC_OPEN_MAX"))
    while launcher.recv(1):
        if not (_is_served(directory) and _send_copy(directory, launcher)):
            launcher.send(b"-")


def _send_copy(directory: Path, launcher: socket.socket) -> bool:
    """A user may copy a mount only in a namespace of its own, which sees no later mounts."""
    if (child := os.fork()) == 0:
        try:
            namespace.enter()
            tree = _call(_OPEN_TREE, _AT_FDCWD, bytes(directory), _CLONE)
            socket.send_fds(launcher, [b"+"], [tree])
            os._exit(0)
        finally:
            os._exit(1)
    return os.waitpid(child, 0)[1] == 0


def _is_served(directory: Path) -> bool:
    return directory in mounts.our_mounts() and not mounts.is_dead(directory)


def _open_mount_table() -> int:
    """It stays that of the namespace in which it was opened."""
    return os.open("/proc/self/mountinfo", os.O_RDONLY)


def _call(*arguments: int | bytes) -> int:
    words = (ctypes.c_long(each) if isinstance(each, int) else each for each in arguments)
    return namespace.check(namespace.libc.syscall(*words))
