"""The launcher's socket, on which other processes ask for things. See host/launcher.py."""

import logging
import os
import socket
from collections.abc import Callable, Mapping
from functools import partial

from fusetty.host import launcher, messages, sockets
from fusetty.host.log import ignored, ignoring
from fusetty.run.loop import Loop

log = logging.getLogger(__name__)

# Takes the asker's connection and the request's arguments. It must not wait, and closes the
# connection when it has acted.
Verbs = Mapping[str, Callable[..., object]]


def serve(loop: Loop, verbs: Verbs) -> None:
    """Take requests for as long as the loop runs. Each connection brings one."""
    listener = sockets.listen(launcher.SOCKET)
    listener.setblocking(False)

    def accept(_events: int) -> None:
        with ignoring(OSError):
            asker = sockets.accept(listener)
            asker.setblocking(False)
            loop.add_reader(asker.fileno(), partial(read, asker))

    def read(asker: socket.socket, _events: int) -> None:
        loop.remove_reader(asker.fileno())
        try:
            _act(asker, verbs)
        except OSError as error:
            ignored(error)
            asker.close()
        except Exception as error:
            log.exception("a request has failed: %r", error)
            with asker, ignoring(OSError):
                messages.refuse(asker, f"the launcher has failed at it: {error!r}")

    loop.add_reader(listener.fileno(), accept)


def _act(asker: socket.socket, verbs: Verbs) -> None:
    verb, arguments, fds = messages.receive(asker)
    for fd in fds:
        os.close(fd)
    log.debug("we are asked: %s %s", verb, arguments)
    if verb in verbs:
        verbs[verb](asker, *arguments)
    else:
        with asker:
            messages.refuse(asker, f"the launcher does not know {verb!r}; use one fusetty for both")
