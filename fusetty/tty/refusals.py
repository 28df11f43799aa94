"""Calls that the user has asked a terminal to fail."""

import errno
from typing import NamedTuple

from fusetty.engine.trace_source import TraceSource
from fusetty.errors import refusal


class Refusal(NamedTuple):
    name: str
    code: int
    times: int | None  # None for every call

    def __str__(self) -> str:
        return f"{self.name} {errno.errorcode[self.code]} {self.times or ''}".rstrip()


class Refusals(dict[str | int, Refusal]):
    """By "open", "read", "write", or an ioctl's number."""

    def __init__(self, trace: TraceSource) -> None:
        super().__init__()
        self._trace = trace

    def check(self, call: str | int) -> None:
        if not (found := self.get(call)):
            return
        if found.times == 1:
            del self[call]
        elif found.times:
            self[call] = found._replace(times=found.times - 1)
        self._trace.emit("refused", call=found.name, errno=errno.errorcode[found.code])
        raise refusal(found.code)
