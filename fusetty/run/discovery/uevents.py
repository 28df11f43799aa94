"""Sending uevents to our own processes and to no one else.

A uevent goes to every listener in its network namespace. So ours are sent in a new one, which holds
nothing but the sockets that we hand to those who ask the kernel for a uevent socket.
"""

import contextlib
import functools
import os
import socket
import struct
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from fusetty.run.discovery import namespace

PROTOCOL = 15  # NETLINK_KOBJECT_UEVENT
FROM_KERNEL, FROM_UDEV = 1, 2  # multicast groups
_UDEV_HEADER = b"libudev\0\xfe\xed\xca\xfe"
_UDEV_HEADER_SIZE = 40
_REQUEST = struct.Struct("IHHII")  # struct nlmsghdr
_FIRST_TYPE, _IS_REQUEST = 16, 1

T = TypeVar("T")


def _in_a_thread(action: Callable[[], T]) -> T:
    """A network namespace belongs to a thread, and a user cannot go back to the host's."""
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(action).result()


class PrivateNetwork:
    def __init__(self) -> None:
        self._namespace, self._socket_table = _in_a_thread(self._unshare)
        self._sender = self.new_socket(socket.SOCK_RAW)

    def groups_heard(self) -> int:
        """Those that any socket listens to, as a mask."""
        with open(self._socket_table, "rb", closefd=False) as table:
            table.seek(0)
            rows = [line.split() for line in table.readlines()[1:]]
        heard = (int(groups, 16) for _, kind, _, groups, *_ in rows if int(kind) == PROTOCOL)
        return functools.reduce(int.__or__, heard, 0)

    def new_socket(self, kind: int) -> socket.socket:
        def make() -> socket.socket:
            namespace.check(namespace.libc.setns(self._namespace, namespace.NEW_NETWORK))
            return socket.socket(socket.AF_NETLINK, kind, PROTOCOL)

        return _in_a_thread(make)

    def send_as_kernel(self, properties: Mapping[str, str]) -> None:
        """The kernel passes it on in this namespace alone, under its own name and with a SEQNUM."""
        body = f"{properties['ACTION']}@{properties['DEVPATH']}\0".encode() + _joined(properties)
        header = _REQUEST.pack(_REQUEST.size + len(body), _FIRST_TYPE, _IS_REQUEST, 0, 0)
        self._sender.sendto(header + body, (0, 0))

    def send_as_udev(self, message: bytes) -> None:
        with contextlib.suppress(ConnectionRefusedError):  # by the kernel, after the listeners
            self._sender.sendto(message, (0, FROM_UDEV))

    @staticmethod
    def _unshare() -> list[int]:
        namespace.check(namespace.libc.unshare(namespace.NEW_NETWORK))
        names = ("ns/net", "net/netlink")
        return [os.open(f"/proc/thread-self/{name}", os.O_RDONLY) for name in names]


def udev_message(properties: Mapping[str, str], tags: Iterable[str]) -> bytes:
    """Its header has the hashes that libudev's socket filters match on."""
    body, bloom = _joined(properties), 0
    for tag in tags:
        for shift in (0, 6, 12, 18):
            bloom |= 1 << (_murmur2(tag) >> shift & 63)
    sizes = struct.pack("III", _UDEV_HEADER_SIZE, _UDEV_HEADER_SIZE, len(body))
    hashes = (_murmur2(properties.get(key, "")) for key in ("SUBSYSTEM", "DEVTYPE"))
    return _UDEV_HEADER + sizes + struct.pack(">IIQ", *hashes, bloom) + body


def properties_of(message: bytes) -> dict[str, str]:
    body = message[_UDEV_HEADER_SIZE:] if message.startswith(_UDEV_HEADER) else message
    pairs = (field.partition("=") for field in os.fsdecode(body).split("\0"))
    return {key: value for key, found, value in pairs if found}


def _joined(properties: Mapping[str, str]) -> bytes:
    text = "".join([f"{key}={value}\0" for key, value in properties.items()])
    return text.encode(errors="surrogateescape")


@functools.cache
def _murmur2(text: str) -> int:
    """MurmurHash2 with a seed of 0."""

    def mixed(value: int) -> int:
        return value * 0x5BD1E995 & 0xFFFFFFFF

    data = text.encode()
    result, whole = len(data), len(data) & ~3
    for (word,) in struct.iter_unpack("I", data[:whole]):
        result = mixed(result) ^ mixed(mixed(word) ^ mixed(word) >> 24)
    if data[whole:]:
        result = mixed(result ^ int.from_bytes(data[whole:], "little"))
    result = mixed(result ^ result >> 13)
    return result ^ result >> 15
