"""What a launcher does for the programs that it runs. They ask by host/launcher.py."""

import os
import socket
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path

from fusetty.client.ptrace_proxy import start_proxy
from fusetty.errors import Error
from fusetty.host import messages, mounts, processes, sockets
from fusetty.host.launcher import Answer
from fusetty.host.log import ignored, ignoring
from fusetty.run.discovery.machine import Machine
from fusetty.run.requests import Verbs


class Service:
    """Each verb is a method. One that returns None leaves the request to a launcher above us."""

    def __init__(self, machine: Machine | None) -> None:
        self._machine = machine

    def verbs(self) -> Verbs:
        """They may wait, so each request gets a thread."""
        names = (name for name in dir(self) if name.startswith("do_"))
        return {name.removeprefix("do_"): partial(_start, getattr(self, name)) for name in names}

    def do_mount(self, directory: str, allow_other: bool) -> Answer:
        return Answer(mounts.mount(Path(directory), allow_other))

    def do_unmount(self, directory: str) -> Answer | None:
        try:
            mounts.unmount(Path(directory))
        except Error as error:
            ignored(error)  # it was mounted outside our user namespace, as a private mount is
            return None
        return Answer()

    def do_show(self, directory: str) -> Answer | None:
        with ignoring(OSError):  # it may be in a mount namespace of the asker's
            start_proxy(Path(directory))
        if self._machine and (answer := self.do_shows_adapters()):
            self._machine.show(Path(directory))
            return answer
        return None

    def do_forget(self, directory: str) -> Answer | None:
        if self._machine:
            self._machine.forget(Path(directory))
        return self.do_shows_adapters()

    def do_shows_adapters(self) -> Answer | None:
        return Answer() if self._machine and self._machine.network else None

    def do_has_own_dev(self) -> Answer | None:
        return Answer() if self._machine else None

    def do_is_there(self) -> Answer:
        return Answer()


def _start(*request: object) -> None:
    threading.Thread(target=_answer, args=request, daemon=True).start()


def _answer(verb: Callable[..., Answer | None], asker: socket.socket, *arguments: object) -> None:
    with asker, ignoring(OSError):
        if os.getpid() not in processes.ancestors(sockets.peer_of(asker).pid):
            return  # we serve only the programs that we run
        try:
            answer = verb(*arguments)
        except Error as error:
            messages.refuse(asker, error)
            return
        if answer and answer.descriptor is not None:
            with open(answer.descriptor, "rb", buffering=0):
                messages.send(asker, "done", fds=[answer.descriptor])
        elif answer:
            messages.send(asker, "done")
