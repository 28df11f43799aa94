"""The one protocol that a launcher's processes speak, among themselves and to those who ask them.

A message is one packet on a SOCK_SEQPACKET socket: a JSON list of a verb and its arguments, with
any descriptors. The verb "refused" answers anything, and carries the reason.
"""

import json
import os
import socket
import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

REFUSED = "refused"  # its arguments are the reason, and an errno or 0
_LARGEST, _LONGEST_REASON, _MOST_FDS = 1 << 16, 4096, 2


class Message(NamedTuple):
    """Its verb is empty if the other end has hung up."""

    verb: str = ""
    arguments: Sequence[Any] = ()
    fds: Sequence[int] = ()


def pair() -> tuple[socket.socket, socket.socket]:
    """Two ends for a process and its child."""
    ends = socket.socketpair(type=socket.SOCK_SEQPACKET)
    for end in ends:
        end.setblocking(True)  # whatever default timeout the user's program has set
    return ends


def send(connection: socket.socket, verb: str, *arguments: object, fds: Sequence[int] = ()) -> None:
    """An argument may be a path. Raises OSError if the other end has gone."""
    # Not send_fds: from Python 3.14 on it imports a module, before anybody answers watched calls.
    rights = socket.SOL_SOCKET, socket.SCM_RIGHTS, struct.pack(f"{len(fds)}i", *fds)
    text = json.dumps([verb, *arguments], default=os.fspath).encode()
    connection.sendmsg([text], [rights] if fds else [], socket.MSG_NOSIGNAL)


def refuse(connection: socket.socket, reason: object, code: int = 0) -> None:
    """Say no, and why."""
    send(connection, REFUSED, str(reason)[:_LONGEST_REASON], code)


def receive(connection: socket.socket) -> Message:
    """The next one. A packet that is no message counts as a hangup."""
    try:
        text, fds, _, _ = socket.recv_fds(connection, _LARGEST, _MOST_FDS)
    except ConnectionResetError:  # it has hung up without reading all that we sent
        return Message()
    for fd in fds:
        os.set_inheritable(fd, False)
    try:
        verb, *arguments = json.loads(text)
    except (ValueError, TypeError):
        return Message(fds=fds)
    return Message(str(verb), arguments, fds)
