"""A value in a responder file, which knows where it stands so that an error can say."""

import contextlib
import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Any

from fusetty.errors import Error
from fusetty.model.config.table import normal
from fusetty.model.config.toml import KeyPath, line_of
from fusetty.model.text import look_alike, printable, quote, unknown

__tracebackhide__ = True

# What comes with text that is pasted from a manual. A device's own words may have the second kind.
_UNSEEN = re.compile("[\u00a0\u00ad\u2000-\u200b\u202f\u2060\ufeff]")
_TYPOGRAPHY = re.compile("[\u2010-\u2015\u2018-\u201e\u2212\ufb00-\ufb04\uff01-\uff5e]")


class PlacedError(Error):
    """It names the file, the line and the key already."""


@dataclass(frozen=True, eq=False)
class Entry:
    file: str
    source: str = field(repr=False)
    path: KeyPath
    value: Any

    def line(self) -> int:
        """This reads the whole file again, so it is for errors."""
        return line_of(self.source, self.path)

    def error(self, problem: object) -> Error:
        words = (f"[{key + 1}]" if isinstance(key, int) else f".{key[:64]}" for key in self.path)
        key = printable("".join(words)[1:])
        return PlacedError(f"{self.file}, line {self.line()}: {key}{key and ': '}{problem}")

    def is_not(self, expected: str) -> Error:
        kinds = {dict: "a table", list: "a list", bool: str(self.value).lower()}
        found = kinds.get(type(self.value)) or quote(self.value)
        return self.error(f"expected {expected}, found {found}")

    @contextlib.contextmanager
    def blamed(self) -> Iterator[None]:
        """Put this place in front of any error."""
        try:
            yield
        except PlacedError:
            raise
        except Error as error:
            raise self.error(error) from None

    def table(
        self, keys: Collection[str] | None = None, required: Collection[str] = ()
    ) -> dict[str, "Entry"]:
        """Known `keys` may be in any letter case. With none, they are names that the user chose."""
        if not isinstance(self.value, dict):
            raise self.is_not("a table")
        entries = {}
        for key in self.value:
            name, entry = key if keys is None else normal(key), self._inner(key)
            if keys is not None and name not in keys:
                raise entry.error(unknown("key", key, keys))
            if name in entries:
                raise entry.error("this key is given twice; letter case does not count")
            entries[name] = entry
        for key in required:
            if key not in entries:
                raise self.error(f"the key {key} is missing")
        return entries

    def items(self, expected: str) -> list["Entry"]:
        if not isinstance(self.value, list) or not self.value:
            raise self.is_not(expected) if self.value != [] else self.error("the list is empty")
        return [self._inner(index) for index in range(len(self.value))]

    def text(self) -> str:
        if not isinstance(self.value, str):
            raise self.is_not("text in quotes")
        self._refuse_pasted(_UNSEEN)
        for character in set(re.findall("[\x80-\xff]", self.value)):
            if character not in self.source:  # so it was written as an escape
                raise self.error(
                    f"\\u{ord(character):04x} would be two bytes in UTF-8; "
                    f'write {{ hex = "{ord(character):02X}" }} for one, or type the letter itself'
                )
        return self.value

    def refuse_typography(self) -> None:
        """A request with a dash where the program sends a hyphen would never match."""
        self._refuse_pasted(_TYPOGRAPHY)

    def word(self, what: str, words: Collection[str]) -> str:
        if (word := normal(self.text())) not in words:
            raise self.error(unknown(what, self.value, words))
        return word

    def whole_number(self, least: int, most: int) -> int:
        if type(self.value) is not int or not least <= self.value <= most:
            raise self.is_not(f"a whole number from {least} to {most}")
        return self.value

    def seconds(self, least: float, most: float) -> float:
        value = self.value if type(self.value) in (int, float) else math.nan
        if not least <= value <= most:
            raise self.is_not(f"a number of seconds from {least:g} to {most:g}")
        return float(value)

    def _refuse_pasted(self, characters: re.Pattern[str]) -> None:
        for character in set(characters.findall(self.value)):
            if character in self.source and (cause := look_alike(character)):
                escape = f'"\\u{ord(character):04x}"' if character > "\xff" else "it in hex"
                raise self.error(f"{cause}, or write {escape} if you mean it")

    def _inner(self, key: str | int) -> "Entry":
        return Entry(self.file, self.source, (*self.path, key), self.value[key])
