"""A recording's text, a line at a time."""

import io
import itertools
from collections.abc import Iterator

from fusetty.errors import Error
from fusetty.model.text import encoding_of

LONGEST_LINE = 1 << 20  # characters; the server writes at most about a quarter of that
_HEAD = 10  # lines that are neither blank nor comments: room for a title, or a receiver's banner
_HEAD_LIMIT = 10_000  # lines of any kind
_PREVIEW_LIMIT = 4 << 20  # characters


class Lines:
    """Lines keep their ends. Bytes that are not UTF-8 survive, and `raw` gives them back."""

    def __init__(self, file: io.BufferedReader) -> None:
        self.start = file.peek()  # its first bytes
        self._text = io.TextIOWrapper(file, encoding_of(self.start), "surrogateescape", "")
        self.number = 0  # of the line last given, and 0 once there are no more
        self.head: list[str] = []  # the first lines that say something, to tell the format by
        self._ahead: list[str] = []
        while len(self.head) < _HEAD and len(self._ahead) < _HEAD_LIMIT and (line := self._read()):
            self._ahead.append(line)
            if line.strip() and not is_comment(line):
                self.head.append(line.strip())
            if len(line) >= LONGEST_LINE or line.startswith("{"):
                break  # one line tells a trace, and its writer may be slow to give more
        self.is_empty = not any(map(str.strip, self._ahead))

    def __iter__(self) -> Iterator[str]:
        for line in itertools.chain(self._ahead, iter(self._read, "")):
            self.number += 1
            if len(line) >= LONGEST_LINE:
                raise Error(f"it is longer than the limit of {LONGEST_LINE} characters")
            yield line
        self.number = 0

    def preview(self) -> Iterator[str]:
        """Lines from the start, to tell a format that the head does not. None is used up."""
        size = 0
        for index in itertools.count():
            if index == len(self._ahead):
                self._ahead += filter(None, [self._read()])
            if (
                index == len(self._ahead)
                or (size := size + len(self._ahead[index])) > _PREVIEW_LIMIT
            ):
                return
            yield self._ahead[index]

    def _read(self) -> str:
        return self._text.readline(LONGEST_LINE)


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", '"#'))  # a spreadsheet may have quoted it


def is_blank(line: str) -> bool:
    """A spreadsheet's empty row has separators."""
    return not line.strip(" ,;\t\r\n")


def raw(text: str) -> bytes:
    return text.encode(errors="surrogateescape")
