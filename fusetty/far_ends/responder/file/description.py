"""Reading a responder file, and checking all of it before a device is made."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

from fusetty.errors import Error
from fusetty.far_ends.responder.file.checksums import read_checksum
from fusetty.far_ends.responder.file.entry import Entry
from fusetty.far_ends.responder.file.formats import Binary, binary_format
from fusetty.far_ends.responder.file.patterns import Pattern, pattern_of, read_pattern
from fusetty.far_ends.responder.file.steps import (
    Script,
    read_format,
    read_pause,
    read_script,
    read_scripts,
)
from fusetty.far_ends.responder.file.template import Scope, read_bytes, read_template
from fusetty.far_ends.responder.file.units import read_units
from fusetty.far_ends.responder.file.values import (
    Declared,
    Value,
    read_assignments,
    read_declarations,
)
from fusetty.model.config.table import normal
from fusetty.model.config.toml import parse_toml
from fusetty.model.text import decode, printable, quote

__tracebackhide__ = True

VERSION = 1
MAX_SIZE = 4 << 20
MOST_PATTERNS = 2000  # each is compiled, and tried in turn on every request
LONGEST_FRAME = 1 << 20

_PLAIN_KEYS = (
    *("version", "terminator", "silence", "format"),
    *("default", "greeting", "unsolicited", "reboot"),
)
_TOP_KEYS = (*_PLAIN_KEYS, "frame", "checksum", "values", "reply", "stream", "modbus")
_REPLY_KEYS = ("to", "pattern", "when", "send", "turns", "rare", "error", "delay")
_STREAM_KEYS = ("every", "when", "send", "turns", "rare")
_UNFRAMED = "this needs to know where a request ends; give terminator, silence or [frame]"


class Rule(NamedTuple):
    """One [[reply]]."""

    name: str
    request: bytes | Pattern
    when: Mapping[str, Value]
    turns: list[Script]
    rare: list[Script]
    error: Script | None


class Stream(NamedTuple):
    """One [[stream]]."""

    period: float
    when: Mapping[str, Value]
    turns: list[Script]
    rare: list[Script]


class Frame(NamedTuple):
    """The table [frame]."""

    sync: bytes
    size: int
    length_at: int = 0
    length_format: Binary | None = None

    def length(self, data: bytes) -> int | None:
        """What a Responder's `frame` returns."""
        if not self.sync.startswith(data[: len(self.sync)]):
            return -next_start if (next_start := data.find(self.sync[:1], 1)) > 0 else -len(data)
        if not self.length_format:
            return self.size
        if len(data) < (end := self.length_at + self.length_format.size):
            return None
        size: int = self.size + self.length_format.parse(data[self.length_at : end])
        return size if max(end, len(self.sync)) <= size <= LONGEST_FRAME else -1


@dataclass(frozen=True)
class Description:
    """It never changes, so any number of devices can be made from one."""

    terminator: bytes | None
    silence: float | None
    frame: Frame | None
    format: str | None
    values: Mapping[str, Declared]
    rules: list[Rule]
    streams: list[Stream]
    units: Mapping[int, Mapping[str, Any]]  # the arguments of each ModbusUnit
    default: Script | None
    greeting: Script | None
    reboot: Script | None
    unsolicited: list[Script]


def read(path: str | os.PathLike[str]) -> Description:
    """Raises an Error that gives the file, the line and the key of any mistake."""
    if not isinstance(path, str | os.PathLike):
        raise Error(f"the responder file is {quote(path)}; use its path")
    name = printable(os.fsdecode(path))
    try:
        with open(path, "rb") as file:
            raw = file.read(MAX_SIZE + 1)
    except OSError as error:
        raise Error(f"{name}: {error.strerror}; check the path of the responder file") from None
    if len(raw) > MAX_SIZE:
        raise Error(f"{name}: it is larger than 4 MiB, the limit for a responder file")
    return parse(raw, name)


@lru_cache(maxsize=8)  # a search loads the same file for each of its cases
def parse(raw: bytes, name: str) -> Description:
    source = ""
    try:
        content = parse_toml(source := decode(raw))
    except Error as error:
        raise Error(f"{name}: {error}{_remedy(str(error), source)}") from None
    return _description(Entry(name, source, (), content))


def _remedy(problem: str, source: str) -> str:
    if "Unescaped '\\'" in problem:
        return "; put a pattern in single quotes, and write a byte as \\u0002 or in hex"
    if lone := re.search(r"(?im)^[ \t]*+\[(reply|stream)\]", source):
        return f"; begin each with [[{lone[1]}]], in double brackets"
    return ""


def _description(top: Entry) -> Description:
    _check_version(top)
    keys = top.table(_TOP_KEYS)
    for key in ("frame", "checksum", "values", "reply", "stream"):
        _refuse_strays(keys.get(key), key)
    if "version" not in keys:
        raise top.error(f"a responder file begins with version = {VERSION}")
    for one, other in (("terminator", "frame"), ("terminator", "modbus"), ("frame", "modbus")):
        if one in keys and other in keys:
            raise keys[one].error(f"this and [{other}] both say where a request ends; remove one")
    is_framed = not keys.keys().isdisjoint(("terminator", "silence", "frame", "modbus"))
    if "default" in keys and not is_framed:
        raise keys["default"].error(_UNFRAMED)

    def given(key: str, reader: Any, *arguments: object) -> Any:
        return reader(keys[key], *arguments) if key in keys else None

    scope = Scope(given("values", read_declarations) or {}, given("checksum", read_checksum))
    if scope.checksum and not re.search(r"\$\{\s*checksum", top.source):
        raise keys["checksum"].error("no message uses it; write ${checksum:u8} or the like in each")
    terminator, frame = given("terminator", read_bytes), given("frame", _frame)
    return Description(
        terminator,
        given("silence", Entry.seconds, 1e-6, 3600),
        frame,
        given("format", read_format),
        scope.values,
        _rules(_tables(keys, "reply"), scope, terminator, frame, is_framed),
        [_stream(entry, scope) for entry in _tables(keys, "stream")],
        given("modbus", read_units) or {},
        given("default", read_script, scope._replace(groups=1)),
        given("greeting", read_script, scope),
        given("reboot", read_script, scope),
        read_scripts(keys.get("unsolicited"), scope),
    )


def _check_version(top: Entry) -> None:
    """Before all else, since a later version may have keys that this one does not know."""
    for key, entry in top.table().items():
        if normal(key) == "version" and entry.whole_number(1, 9999) != VERSION:
            raise entry.error(f"this fusetty reads version {VERSION}; upgrade it")


def _refuse_strays(entry: Entry | None, heading: str) -> None:
    """TOML gives a key to the table above it, which surprises whoever adds one at the end."""
    is_list = entry and entry.value and isinstance(entry.value, list)
    for table in entry.items("") if entry and is_list else filter(None, [entry]):
        for key, inner in table.table().items() if isinstance(table.value, dict) else ():
            # A device may well have a value that is called version or format.
            if key in (("terminator", "unsolicited") if heading == "values" else _PLAIN_KEYS):
                raise inner.error("this key is for the whole file; move it above the first table")


def _tables(keys: Mapping[str, Entry], key: str) -> list[Entry]:
    return keys[key].items(f"[[{key}]], in double brackets") if key in keys else []


def _frame(table: Entry) -> Frame:
    keys = table.table(("sync", "size", "length_at", "length_format"), required=["size"])
    sync = read_bytes(keys["sync"]) if "sync" in keys else b""
    if "length_at" not in keys:
        if "length_format" in keys:
            raise table.error("the key length_at is missing")
        return Frame(sync, keys["size"].whole_number(max(1, len(sync)), LONGEST_FRAME))
    form = binary_format(keys["length_format"].text() if "length_format" in keys else "u8")
    if not form or form.letter != "u":
        raise keys["length_format"].is_not("u8, or one such as u16be or u32le")
    size, at = (keys[key].whole_number(0, LONGEST_FRAME) for key in ("size", "length_at"))
    return Frame(sync, size, at, form)


def _rules(
    tables: list[Entry],
    scope: Scope,
    terminator: bytes | None,
    frame: Frame | None,
    is_framed: bool,
) -> list[Rule]:
    rules, firsts, patterns = [], dict[object, Entry](), 0
    for table in tables:
        keys = table.table(_REPLY_KEYS)
        if ("to" in keys) == ("pattern" in keys):
            raise table.error("a reply has either to or pattern, to say which request it answers")
        entry = keys.get("to") or keys["pattern"]
        request = _request(entry, scope, terminator) if "to" in keys else read_pattern(entry, scope)
        if not is_framed and ("when" in keys or isinstance(request, Pattern)):
            raise keys.get("when", entry).error(_UNFRAMED)
        if frame and isinstance(request, bytes) and frame.length(request) != len(request):
            raise entry.error("this is not one whole frame by [frame], so it would never match")
        patterns += isinstance(request, Pattern)
        if patterns > MOST_PATTERNS:
            raise entry.error(f"more than {MOST_PATTERNS} requests have a pattern or a ${{...}}")
        rule = _rule(entry, request, keys, scope)
        sought = request if isinstance(request, bytes) else ("to" in keys, str(entry.value))
        for when in (frozenset(), frozenset(rule.when.items())):
            if first := firsts.get((sought, when)):
                remedy = "put a reply that has when first" if rule.when else "use turns = [...]"
                raise entry.error(f"line {first.line()} answers this request already; {remedy}")
        firsts[sought, frozenset(rule.when.items())] = entry
        rules.append(rule)
    return rules


def _request(entry: Entry, scope: Scope, terminator: bytes | None) -> bytes | Pattern:
    template = read_template(entry, scope)
    template.entry.refuse_typography()
    if terminator and any(
        isinstance(part, bytes) and terminator in part for part in template.parts
    ):
        raise entry.error("this holds the terminator; leave that out of it")
    if (exact := template.exact()) == b"" and not terminator:
        raise entry.error("this is empty, so it would never match")
    return pattern_of(template, scope) if exact is None else exact


def _rule(entry: Entry, request: bytes | Pattern, keys: Mapping[str, Entry], scope: Scope) -> Rule:
    scope = scope._replace(groups=1 if isinstance(request, bytes) else 1 + request.groups)
    if "error" in keys and (isinstance(request, bytes) or not request.sets_values):
        raise keys["error"].error("this is for a value out of range, but the request sets none")
    delay = (read_pause(keys["delay"]),) if "delay" in keys else ()
    return Rule(
        quote(entry.value if isinstance(entry.value, str) else next(iter(entry.value.values()))),
        request,
        read_assignments(keys.get("when"), scope.values),
        [delay + script for script in _turns(keys, scope) or [()]],
        [delay + script for script in read_scripts(keys.get("rare"), scope)],
        delay + read_script(keys["error"], scope) if "error" in keys else None,
    )


def _stream(table: Entry, scope: Scope) -> Stream:
    keys = table.table(_STREAM_KEYS, required=["every"])
    if not (turns := _turns(keys, scope)):
        raise table.error("the key send is missing")
    when = read_assignments(keys.get("when"), scope.values)
    period = keys["every"].seconds(1e-4, 86400)
    return Stream(period, when, turns, read_scripts(keys.get("rare"), scope))


def _turns(keys: Mapping[str, Entry], scope: Scope) -> list[Script]:
    if "send" not in keys:
        return read_scripts(keys.get("turns"), scope)
    if "turns" in keys:
        raise keys["turns"].error("send and turns both say what to send; remove one")
    return [read_script(keys["send"], scope)]
