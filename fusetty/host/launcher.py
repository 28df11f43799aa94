"""Asking a `fusetty run` for what a process cannot do itself.

The programs that it runs may `ask`, and anyone may `ask_tracer` about a thread that it traces.
Both use its one socket. host/sockets.py says who can reach that.
"""

import os
import socket
from pathlib import Path
from typing import NamedTuple

from fusetty.errors import Error
from fusetty.host import messages, processes, sockets
from fusetty.host.log import ignoring

SOCKET = "requests"  # its name


class Answer(NamedTuple):
    """A launcher's yes."""

    descriptor: int | None = None


def ask(verb: str, *arguments: object) -> Answer | None:
    """The nearest launcher that will do it, does. None if there is no such launcher.

    A refusal raises Error, with the launcher's reason. run/discovery/service.py has the verbs.
    """
    for pid in processes.ancestors(os.getpid()):
        if connection := sockets.connect(pid, SOCKET, timeout=None):
            with connection, ignoring(OSError):
                messages.send(connection, verb, *arguments)
                reply = messages.receive(connection)
                if reply.verb == messages.REFUSED:
                    raise Error(reply.arguments[0])
                if reply.verb:
                    return Answer(*reply.fds)
    return None


def ask_tracer(verb: str, thread: int) -> socket.socket | None:
    """If a launcher traces the thread, a connection that polls readable once it has acted.

    This never waits. run/tracer/requests.py lists the verbs.
    """
    tracer = processes.tracer_of(thread)
    if not (tracer and (connection := sockets.connect(tracer, SOCKET, timeout=0))):
        return None
    with ignoring(OSError):  # then it polls readable at once
        messages.send(connection, verb, thread)
    return connection


def mount(directory: Path, allow_other: bool) -> int | None:
    """The FUSE descriptor. Below a launcher, fusermount3 is not setuid for a user."""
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
