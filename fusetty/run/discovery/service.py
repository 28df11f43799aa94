"""The launcher's side of host/launcher.py."""

import contextlib
import json
import os
import socket
import threading
from pathlib import Path

from fusetty.client.lender import start_lending
from fusetty.errors import Error
from fusetty.host import launcher, mounts, processes, sockets
from fusetty.host.launcher import Answer
from fusetty.run.discovery.machine import Machine


class Service:
    """Each verb is a method. One that returns None leaves the request to a launcher above us."""

    def __init__(self, machine: Machine | None) -> None:
        self._machine = machine
        self._socket = sockets.listen(launcher.SERVICE)

    def serve(self) -> None:
        while True:
            with contextlib.suppress(OSError):
                connection = sockets.accept(self._socket)
                threading.Thread(target=self._answer, args=(connection,), daemon=True).start()

    def _answer(self, connection: socket.socket) -> None:
        with connection, contextlib.suppress(OSError, ValueError):
            if os.getpid() not in processes.ancestors(sockets.peer_of(connection).pid):
                return  # we serve only the programs that we run
            verb, *arguments = json.loads(connection.recv(launcher.LARGEST))
            try:
                answer = getattr(self, f"do_{verb}")(*arguments)
            except Error as error:
                connection.send(b"!" + os.fsencode(str(error)))
                return
            if answer and answer.descriptor is not None:
                with open(answer.descriptor, "rb", buffering=0):
                    socket.send_fds(connection, [b"."], [answer.descriptor])
            elif answer:
                connection.send(b".")

    def do_mount(self, directory: str, allow_other: bool) -> Answer:
        return Answer(mounts.mount(Path(directory), allow_other))

    def do_unmount(self, directory: str) -> Answer | None:
        try:
            mounts.unmount(Path(directory))
        except Error:
            return None  # it was mounted outside our user namespace, as a private mount is
        return Answer()

    def do_show(self, directory: str) -> Answer | None:
        with contextlib.suppress(OSError):  # it may be in a mount namespace of the asker's
            start_lending(Path(directory))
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
