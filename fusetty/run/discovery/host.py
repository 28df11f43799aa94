"""The host's own devices: following them as they change, and hiding its USB serial ports."""

import contextlib
import os
import re
import select
import socket
import stat
import threading

from fusetty.run.discovery import namespace, uevents
from fusetty.run.discovery.cover import Cover
from fusetty.run.discovery.device import CONTROLLER

_USB_SERIAL_MAJORS = (166, 188)
# A port, or its number as udev and sysfs spell it. Makers' drivers have names such as ttyCH343USB0.
_USB_SERIAL = re.compile(r"tty\w*(USB|ACM)\d+|c?(166|188):\d+")
_FIRST_USER_NAMESPACE = 0xEFFFFFFD  # its inode, which the kernel fixes
_ENTRIES_CHANGE = 0x3C0  # IN_CREATE, IN_DELETE and IN_MOVE


def is_usb_serial(path: str, entry: os.DirEntry[str]) -> bool:
    if entry.is_symlink():
        target = os.readlink(entry)
        return _names_port(target) or f"{CONTROLLER}/" in target  # or is of a launcher above us
    if entry.is_dir():
        return f"{path}/".startswith("/dev/serial/")
    if _names_port(entry.name) or not path.startswith("/dev/"):
        return _names_port(entry.name)
    found = entry.stat()
    return stat.S_ISCHR(found.st_mode) and os.major(found.st_rdev) in _USB_SERIAL_MAJORS


def _names_port(path: str) -> bool:
    return bool(_USB_SERIAL.fullmatch(os.path.basename(path)))


class Host:
    def __init__(
        self, covers: list[Cover], network: uevents.PrivateNetwork | None, lock: threading.RLock
    ) -> None:
        self._covers, self._network, self._lock = covers, network, lock
        self._hiding = False
        # Without either of these, as past the user's limit of watches, later changes go unseen.
        self._inotify = namespace.libc.inotify_init1(os.O_CLOEXEC | os.O_NONBLOCK)
        self._uevents = self._listen() if network else None
        self._watch()

    def hide_usb_serial_ports(self) -> None:
        """For good. The caller holds the lock."""
        if not self._hiding:
            self._hiding = True
            for cover in self._covers:
                cover.hides = is_usb_serial
                cover.refresh()

    def follow(self) -> None:
        poll = select.poll()
        for source in filter(None, [max(self._inotify, 0), self._uevents]):
            poll.register(source, select.POLLIN)
        while poll.poll():
            with contextlib.suppress(OSError):
                os.read(self._inotify, 1 << 16)
            messages = []
            with contextlib.suppress(OSError):
                while self._uevents:
                    messages.append(self._uevents.recvfrom(1 << 16))
            with self._lock:
                self._watch()
                for cover in self._covers:
                    cover.refresh()
                for message, (_, group) in messages:
                    with contextlib.suppress(OSError, KeyError):
                        self._pass_on(message, group)

    def _watch(self) -> None:
        for cover in self._covers:
            for directory in cover.host_directories():
                path = os.fsencode(directory)
                namespace.libc.inotify_add_watch(self._inotify, path, _ENTRIES_CHANGE)

    @staticmethod
    def _listen() -> socket.socket | None:
        """It only ever receives."""
        with contextlib.suppress(OSError):
            kind = socket.SOCK_RAW | socket.SOCK_NONBLOCK
            listener = socket.socket(socket.AF_NETLINK, kind, uevents.PROTOCOL)
            listener.bind((0, uevents.FROM_KERNEL | uevents.FROM_UDEV))
            return listener
        return None

    def _pass_on(self, message: bytes, group: int) -> None:
        assert self._network
        properties = uevents.properties_of(message)
        if self._hiding and _names_port(properties["DEVPATH"]):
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
