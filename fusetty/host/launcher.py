"""Asking a `fusetty run` for what a process cannot do itself.

A launcher has two sockets: one for the programs that it runs, whose ancestor it is, and one for
requests about the threads that it traces. host/sockets.py says who can reach them.
"""

import contextlib
import json
import os
import socket
from pathlib import Path
from typing import NamedTuple

from fusetty.errors import Error
from fusetty.host import processes, sockets

LARGEST = 1 << 16  # bytes in a message
SERVICE, TRACER = "service", "tracer"  # the names of the sockets


class Answer(NamedTuple):
    """A launcher's yes."""

    descriptor: int | None = None


def ask(verb: str, *arguments: object) -> Answer | None:
    """The nearest launcher that will do it, does. None if there is no such launcher."""
    request = json.dumps([verb, *arguments], default=os.fspath).encode()
    for pid in processes.ancestors(os.getpid()):
        if not (connection := sockets.connect(pid, SERVICE, timeout=None)):
            continue
        with connection, contextlib.suppress(OSError):
            connection.send(request)
            reply, descriptors, _, _ = socket.recv_fds(connection, LARGEST, 1)
            for descriptor in descriptors:
                os.set_inheritable(descriptor, False)
            if reply.startswith(b"!"):
                raise Error(os.fsdecode(reply[1:]))
            if reply:
                return Answer(*descriptors)
    return None


def ask_tracer(verb: str, thread: int) -> socket.socket | None:
    """If a launcher traces the thread, a connection that polls readable once it has acted.

    This never waits. run/tracer/requests.py lists the verbs.
    """
    tracer = processes.tracer_of(thread)
    if not (tracer and (connection := sockets.connect(tracer, TRACER, timeout=0))):
        return None
    with contextlib.suppress(OSError):  # then it polls readable at once
        connection.send(f"{verb} {thread}".encode())
    return connection


def mount(directory: Path, allow_other: bool) -> int | None:
    """The FUSE descriptor. Below a launcher, fusermount3 has no privilege to lend to a user."""
    answer = ask("mount", directory, allow_other)
    return answer.descriptor if answer else None


def unmount(directory: Path) -> bool:
    """Whether a launcher has done it."""
    return bool(ask("unmount", directory))


def show(directory: Path) -> None:
    """Have this mount's adapters in /dev, if there is a launcher that shows adapters."""
    ask("show", directory)


def forget(directory: Path) -> None:
    """Return when the adapters of a mount that has ended are gone from /dev."""
    ask("forget", directory)
