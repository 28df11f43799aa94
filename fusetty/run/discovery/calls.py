"""The system calls that must be answered for libudev to believe in our devices."""

import ctypes
import os
import socket
from functools import partial

from fusetty.run.calls.watches import Argument, NewFd, Outcome, Watch, WatchedCall
from fusetty.run.discovery import namespace, senders, uevents
from fusetty.run.discovery.registry import COVERED

_STATFS_SIZE = 120


def watches(network: uevents.PrivateNetwork) -> list[Watch]:
    for_uevents = (Argument(0, socket.AF_NETLINK), Argument(2, uevents.PROTOCOL))
    hand_over = partial(_uevent_socket, network)
    return [
        Watch("socket", lambda request: request.in_thread(hand_over), for_uevents),
        Watch("fstatfs", _say_sysfs),
        *([senders.watch()] if os.geteuid() else []),
    ]


def _uevent_socket(network: uevents.PrivateNetwork, request: WatchedCall) -> Outcome:
    if os.readlink(f"/proc/{request.thread}/ns/net") != os.readlink("/proc/self/ns/net"):
        return None  # the caller has a network, and so uevents, of its own
    kind = request.integer(1)
    # A watched call cannot be ended by a signal, so one that may block is left alone.
    is_mended = os.geteuid() and kind & socket.SOCK_NONBLOCK
    number = senders.free_number(request.thread) if is_mended else None
    return NewFd(network.new_socket(kind).detach(), bool(kind & socket.SOCK_CLOEXEC), number)


def _say_sysfs(request: WatchedCall) -> Outcome:
    """libudev ignores a device whose directory is on any other filesystem."""
    path = os.readlink(f"/proc/{request.thread}/fd/{request.integer(0)}")
    if not any(f"{path}/".startswith(f"{root}/") for root in COVERED):
        return None
    result = ctypes.create_string_buffer(_STATFS_SIZE)
    namespace.check(namespace.libc.statfs(b"/sys", result))
    request.write(request.arguments[1], result.raw)
    return 0
