"""Parsing the TOML that people write, and finding a key in it again for an error."""

import re
import tomllib
from collections import Counter
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from fusetty.errors import Error
from fusetty.model.text import look_alike, printable

KeyPath = tuple[str | int, ...]  # keys, and places in lists

_TEXT_OR_COMMENT = (
    r'"""(?>(?:[^"\\]|\\[\s\S]|"(?!""))*)"{0,5}'
    r"|'''(?>(?:[^']|'(?!''))*)'{0,5}"
    r'|"(?>(?:[^"\\\n]|\\.)*)"?'
    r"|'[^'\n]*+'?"
    r"|#.*"
)
_BOOLEAN = re.compile(rf"(?i){_TEXT_OR_COMMENT}|[=,\[]\s*+(true|false)\b(?![ \t]*+[=.-])")
_LONG_KEY = re.compile(r"(?:\.[ \t]*+[\w-]++[ \t]*+){32}")  # tomllib takes the square of its parts
_TOKEN = re.compile(rf"{_TEXT_OR_COMMENT}|[][{{}}=\n]")


def parse_toml(text: str) -> dict[str, Any]:
    """Unlike TOML itself, it takes True and FALSE for booleans."""
    if _LONG_KEY.search(re.sub(_TEXT_OR_COMMENT, "x", text)):
        raise Error("a key in it has more than 32 parts, which is the limit")
    text = _BOOLEAN.sub(lambda match: match[0].lower() if match[1] else match[0], text)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        if place := re.search(r"at line (\d+), column (\d+)", str(error)):
            number, column = map(int, place.groups())
            if cause := look_alike(text.split("\n")[number - 1][column - 1 : column]):
                raise Error(f"line {number} is not valid TOML: {cause}") from None
        raise Error(f"not valid TOML: {printable(str(error))[:200]}") from None


def line_of(text: str, path: KeyPath) -> int:
    """The line of valid TOML that gives this key, or else the nearest that holds it."""
    best, most = 1, 0
    for line, found in _keys(text):
        shared = min(len(found), len(path))
        if found[:shared] == path[:shared] and shared > most:
            best, most = line, shared
            if shared == len(path):
                break
    return best


def _keys(text: str) -> Iterator[tuple[int, KeyPath]]:
    """The line and the whole path of each table's heading and each assignment."""
    table: KeyPath = ()
    lengths: Counter[KeyPath] = Counter()  # of the lists of tables
    line, start, depth = 1, 0, 0
    for token in _TOKEN.finditer(text):
        depth += (token[0] in ("[", "{")) - (token[0] in ("]", "}"))
        if depth:
            continue
        if token[0] == "=":
            yield line, table + _parts(text[start : token.start()])
        elif token[0] == "]" and (heading := text[start : token.end()].strip()).startswith("["):
            table, parts = (), _parts(heading.strip("[]"))
            for number, part in enumerate(parts, 1):
                table += (part,)
                lengths[table] += heading.startswith("[[") and number == len(parts)
                table += (lengths[table] - 1,) if lengths[table] else ()
            yield line, table
        elif token[0] == "\n":
            line, start = line + text.count("\n", start, token.end()), token.end()


@lru_cache
def _parts(dotted_key: str) -> tuple[str, ...]:
    parts: list[str] = []
    inner = tomllib.loads(f"{dotted_key}=0")
    while inner:
        ((key, inner),) = inner.items()
        parts.append(key)
    return tuple(parts)
