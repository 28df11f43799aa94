"""The host's own devices: following them as they change, and hiding its serial ports."""

import contextlib
import os
import select
import socket
import threading

from fusetty.host.log import ignoring
from fusetty.run.discovery import namespace, uevents
from fusetty.run.discovery.cover import Cover
from fusetty.run.discovery.host_ports import HostPorts

_FIRST_USER_NAMESPACE = 0xEFFFFFFD  # its inode, which the kernel fixes
_ENTRIES_CHANGE = 0x3C0  # IN_CREATE, IN_DELETE and IN_MOVE


class Host:
    """The first of `covers` is that of /dev."""

    def __init__(
        self, covers: list[Cover], network: uevents.PrivateNetwork | None, lock: threading.RLock
    ) -> None:
        self._covers, self._network, self._lock = covers, network, lock
        self._hidden: HostPorts | None = None
        # Without either of these, as past the user's limit of watches, later changes go unseen.
        self._inotify = namespace.libc.inotify_init1(os.O_CLOEXEC | os.O_NONBLOCK)
        self._uevents = self._listen() if network else None
        self._watch()

    def hide(self, ports: HostPorts) -> None:
        """For good: only the first call counts. The caller holds the lock."""
        if self._hidden:
            return
        self._hidden = ports
        for cover in self._covers:
            cover.hides = ports.has_entry
        self._refresh()

    def follow(self) -> None:
        poll = select.poll()
        for source in filter(None, [max(self._inotify, 0), self._uevents]):
            poll.register(source, select.POLLIN)
        while poll.poll():
            with ignoring(OSError), contextlib.suppress(BlockingIOError):
                os.read(self._inotify, 1 << 16)
            messages = []
            with ignoring(OSError), contextlib.suppress(BlockingIOError):
                while self._uevents:
                    messages.append(self._uevents.recvfrom(1 << 16))
            with self._lock:
                self._refresh()
                for message, (_, group) in messages:
                    with ignoring(OSError, KeyError):
                        self._pass_on(message, group)

    def _refresh(self) -> None:
        if self._hidden:
            self._hidden.refresh()
            if self._hidden.of_every_kind:
                self._covers[0].hide_in_subdirectories()
        self._watch()
        for cover in self._covers:
            cover.refresh()

    def _watch(self) -> None:
        for cover in self._covers:
            for directory in cover.host_directories():
                path = os.fsencode(directory)
                namespace.libc.inotify_add_watch(self._inotify, path, _ENTRIES_CHANGE)

    @staticmethod
    def _listen() -> socket.socket | None:
        """It only ever receives."""
        with ignoring(OSError):
            kind = socket.SOCK_RAW | socket.SOCK_NONBLOCK
            listener = socket.socket(socket.AF_NETLINK, kind, uevents.PROTOCOL)
            listener.bind((0, uevents.FROM_KERNEL | uevents.FROM_UDEV))
            return listener
        return None

    def _pass_on(self, message: bytes, group: int) -> None:
        assert self._network
        properties = uevents.properties_of(message)
        if self._hidden and self._hidden.has_event(properties):
            return
        if group == uevents.FROM_UDEV:
            self._network.send_as_udev(message)
        elif self._network.groups_heard() & uevents.FROM_KERNEL and not _is_broadcast(properties):
            del properties["SEQNUM"]
            self._network.send_as_kernel(properties)


def _is_broadcast(properties: dict[str, str]) -> bool:
    """The kernel sends all but a network's events to each network namespace that root has made."""
    is_first = os.stat("/proc/self/ns/user").st_ino == _FIRST_USER_NAMESPACE
    return is_first and "/net/" not in properties["DEVPATH"]
