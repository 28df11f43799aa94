"""ctl/NAME/event: one event a line. None happens unless all are good."""

import re
import shlex
from collections.abc import Callable
from functools import partial

from fusetty.engine.run_queue import RunQueue
from fusetty.errors import Error
from fusetty.model.text import quote, unknown

EVENT_LIMIT = 256
# Quotes may hold a newline.
_LINE = re.compile(r"""(?>(?:'[^']*+'?|"(?>(?:[^"\\]|\\.)*)"?|[^\n])+)""")

Action = Callable[[], object]


class Events:
    def __init__(self, run_queue: RunQueue) -> None:
        self._run_queue = run_queue
        self._readers: dict[str, Callable[[str], Action]] = {}  # of what follows each name

    def add(self, name: str, action: Action) -> None:
        def read(rest: str) -> Action:
            if rest:
                raise Error(f"{name} takes no value; write one event a line")
            return action

        self._readers[name] = read

    def add_with_byte(self, name: str, action: Callable[[int], object]) -> None:
        def read(byte: str) -> Action:
            spelled = re.fullmatch("0x[0-9a-f]{1,2}|0|[1-9][0-9]{0,2}", byte.lower())
            if not spelled or int(byte, 0) > 255:
                raise Error(f"{name} needs one byte, not {quote(byte)}; write '{name} 0x41'")
            return partial(action, int(byte, 0))

        self._readers[name] = read

    def add_with_pairs(self, name: str, prepare: Callable[[dict[str, str]], Action]) -> None:
        def read(rest: str) -> Action:
            try:
                return prepare(dict(word.split("=", 1) for word in shlex.split(rest)))
            except ValueError:
                example = f"{name} vid=0x2341 product='Board One'"
                raise Error(f'{quote(rest)} is not of the form "{example}"') from None

        self._readers[name] = read

    def write(self, text: str) -> None:
        lines = [line for line in _LINE.findall(text) if line.strip()]
        if len(lines) > EVENT_LIMIT:
            raise Error(f"one write takes at most {EVENT_LIMIT} events; split it up")
        for action in [self._read(line) for line in lines]:
            action()
            self._run_queue.run()  # each has had its whole effect before the next

    def _read(self, line: str) -> Action:
        name, *rest = line.split(None, 1)
        if name.lower() not in self._readers:
            raise unknown("event", name.lower(), self._readers)
        return self._readers[name.lower()]("".join(rest).strip())
