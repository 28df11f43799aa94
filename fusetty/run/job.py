"""What `fusetty run` was asked to do, and how it says that it could not."""

import os
import socket
import sys
from dataclasses import dataclass
from pathlib import Path

from fusetty.host import messages
from fusetty.model.config.options import Options
from fusetty.model.text import printable

OUR_FAILURE, NOT_EXECUTABLE, NOT_FOUND = 125, 126, 127  # as env and timeout have it


@dataclass(frozen=True)
class Job:
    command: list[str]
    directory: Path | None  # the mount, if there is to be one
    private: Options | None  # how to make the mount, unless it is there already
    tty: str | None
    aliases: dict[str, str]  # names below /dev, to nodes of the mount
    ptys: bool = False
    dev: bool = False
    hide_ports: bool = False  # the host's own serial ports, of every kind
    clock: str | None = None  # "real" or "simulated"; by default, the one that we are on
    executable: str | None = None  # in place of the command's first word, which stays argv[0]
    report: int | None = None  # a socket that is told of a failure, and is closed at the exec

    @property
    def terminal(self) -> Path | None:
        return self.directory / self.tty if self.directory and self.tty else None

    def fail(self, message: object, code: int | None = None) -> None:
        """Say why the command did not start. `code` is the errno of a failed exec."""
        if self.report is None:
            complain(message)
        else:
            with socket.socket(fileno=os.dup(self.report)) as report:
                messages.refuse(report, message, code or 0)


def complain(message: object) -> None:
    print(f"fusetty run: {printable(str(message))}", file=sys.stderr, flush=True)
