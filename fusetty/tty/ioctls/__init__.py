"""Every ioctl that a terminal answers. Each module here adds its own to the table."""

import errno
from collections.abc import Generator

from fusetty.errors import refusal
from fusetty.model.settings import INT
from fusetty.tty.ioctls import jobs, launcher, line_control, modes, pty, serial, sgtty
from fusetty.tty.ioctls.table import TABLE, Ioctl, Request, Result
from fusetty.tty.terminal import Terminal

__all__ = [
    "Request",
    "find",
    "jobs",
    "launcher",
    "line_control",
    "modes",
    "perform",
    "pty",
    "serial",
    "sgtty",
]


def find(terminal: Terminal, command: int) -> Ioctl:
    entry = TABLE.get(command)
    if entry is None or (entry.offered and not entry.offered(terminal)):
        raise refusal(errno.ENOTTY)
    return entry


def perform(request: Request) -> None:
    def finish(result: Result) -> None:
        request.call.finish(INT.pack(result) if isinstance(result, int) else result or b"")

    entry = TABLE[request.command]
    if entry.command != request.command:  # it came by its sized twin's number
        request = request._replace(command=entry.command)
    if request.terminal.refusals:
        request.terminal.refusals.check(entry.command)
    outcome = entry.handler(request)
    if isinstance(outcome, Generator):
        request.terminal.waits.run(request.call, outcome, finish)
    else:
        finish(outcome)
