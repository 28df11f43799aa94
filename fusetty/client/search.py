"""Finds patterns in bytes that arrive in pieces, in time that grows in step with the bytes.

`re` cannot resume a search, so we read from each pattern when a search is not worth making.
"""

import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from re import _compiler, _parser  # type: ignore[attr-defined]
from typing import Any

from fusetty.model.text import quote

_MARGIN = 64  # bytes after a match that must be in view before it counts as settled
_TEXT = {*range(0x20, 0x7F), *b"\t\n\r\x1b"}
_REPEATS = ("MAX_REPEAT", "MIN_REPEAT", "POSSESSIVE_REPEAT")


class Sought:
    """A pattern. One with a definite last byte matches as if the bytes came one at a time."""

    def __init__(self, pattern: re.Pattern[bytes], is_binary: bool = False) -> None:
        self.pattern = pattern
        parsed = _parser.parse(pattern.pattern, pattern.flags)
        _warn_if_it_misses_newline(pattern, parsed, is_binary)
        looks_ahead = b"(?=" in pattern.pattern or b"(?!" in pattern.pattern
        self._longest = _parser.MAXREPEAT if looks_ahead else parsed.getwidth()[1]
        choices, is_last = _needed(parsed)
        self._is_last = is_last and not looks_ahead
        branches = [_parser.SubPattern(parsed.state, [choice]) for choice in choices]
        any_of = _parser.SubPattern(parsed.state, [(_parser.BRANCH, (None, branches))])
        self._needle = _compiler.compile(any_of, pattern.flags) if choices else None

    def find(self, data: bytearray, searched: int, end: int) -> re.Match[bytes] | None:
        """The first match in data[:end], given that data[:searched] has none."""
        needle, pattern = self._needle, self.pattern
        if needle and not needle.search(data, searched if self._is_last else 0, end):
            return None
        start = max(0, searched - self._longest)
        match = next((m for m in pattern.finditer(data, start, end) if m.end() > m.start()), None)
        if match and needle and self._is_last:
            for last in needle.finditer(data, max(searched, match.start()), match.end() - 1):
                if shorter := pattern.match(data, match.start(), last.end()):
                    return shorter
        return match


class Stream:
    """Bytes that have come and have not been taken."""

    def __init__(self) -> None:
        self.data = bytearray()
        self.searched = 0  # set it to 0 before seeking anything else

    def take(self, size: int) -> bytes:
        taken = bytes(self.data[:size])
        del self.data[:size]
        self.searched = max(0, self.searched - size)
        return taken

    def take_match(self, sought: Sequence[Sought]) -> tuple[int, re.Match[bytes]] | None:
        """Take all up to the match that ends first. Returns which one it was, and the match."""
        end = self.searched
        while end < len(self.data):
            # A view that doubles keeps each search short, however much waits behind it.
            end = min(2 * (end + _MARGIN), len(self.data))
            found = [
                (match.end(), index, match)
                for index, each in enumerate(sought)
                if (match := each.find(self.data, self.searched, end))
            ]
            if found and (min(found)[0] + _MARGIN <= end or end == len(self.data)):
                size, index, match = min(found)
                # A match must not refer to bytes that will move.
                again = match.re.finditer(bytes(self.data[: match.endpos]), match.start())
                del self.data[:size]
                self.searched = 0
                return index, next(each for each in again if each.end() == size)
        self.searched = end
        return None


def _warn_if_it_misses_newline(pattern: re.Pattern[bytes], parsed: Any, is_binary: bool) -> None:
    """Without re.S, a dot in a binary protocol's pattern fails for one value in 256."""
    parts = list(_parts(parsed, pattern.flags))
    is_binary |= any(name == "LITERAL" and value not in _TEXT for name, value, _ in parts)
    if is_binary and any(name == "ANY" and not flags & re.DOTALL for name, _, flags in parts):
        frame, level = sys._getframe(), 1
        while frame.f_back and frame.f_globals.get("__name__", "").startswith("fusetty."):
            frame, level = frame.f_back, level + 1
        problem = f"the dot in {quote(pattern.pattern)} does not match the byte 0x0A"
        warnings.warn(f"{problem}; compile it with re.S", stacklevel=level)


def _parts(item: Any, flags: int) -> Iterator[tuple[str, Any, int]]:
    """Each operator of a parsed pattern, with its argument and the flags in force there."""
    if isinstance(item, _parser.SubPattern):
        for operator, argument in item.data:
            yield operator.name, argument, flags
            is_group = operator.name == "SUBPATTERN"
            yield from _parts(argument, (flags | argument[1]) & ~argument[2] if is_group else flags)
    elif isinstance(item, tuple | list):
        for each in item:
            yield from _parts(each, flags)


def _needed(items: Any) -> tuple[list[Any], bool]:
    """Parts of a parsed pattern for one byte each. Every match holds one; does it end with one?"""
    is_last = True
    for operator, argument in reversed(items):
        inner = []
        if operator.name in ("LITERAL", "IN"):
            return [(operator, argument)], is_last
        if operator.name == "SUBPATTERN" and not any(argument[1:3]):  # with no flags of its own
            inner = [argument[3]]
        elif operator.name == "BRANCH":
            inner = argument[1]
        elif operator.name in _REPEATS and argument[0]:
            inner, is_last = [argument[2]], is_last and argument[0] == argument[1]
        found = [_needed(each) for each in inner]
        if found and all(choices for choices, _ in found):
            choices = [choice for each, _ in found for choice in each]
            return choices, is_last and all(last for _, last in found)
        is_last = False
    return [], False
