"""Recognising a request, and taking from it the values that it sets."""

import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from re import _parser  # type: ignore[attr-defined]
from typing import Any, NamedTuple

from fusetty.far_ends.responder.file.entry import Entry
from fusetty.far_ends.responder.file.formats import format_named
from fusetty.far_ends.responder.file.template import CHECKSUM, Field, Scope, Template
from fusetty.far_ends.responder.file.values import Value, undeclared
from fusetty.model.text import printable, show_bytes

__tracebackhide__ = True

LONGEST_PATTERN = 4096  # characters
MOST_REPEATS = 4096  # that a pattern insists on: the regex module compiles each one separately
TIME_LIMIT = 1.0  # seconds of processor time for one match
_WIDE_AS_ONE = re.compile(r"[^\0-\x7f][*+?{]|(?<!\\)\[[^]]*[^\0-\x7f]")  # repeated, or in a set


class Asked(NamedTuple):
    """What a request said."""

    groups: Sequence[bytes] = ()
    values: Mapping[str, Value] = {}
    is_in_range: bool = True


class Pattern:
    """Python's own `re` cannot be stopped once it matches, so this uses the `regex` module."""

    def __init__(
        self, entry: Entry, source: bytes, fields: Mapping[int, Field], scope: Scope
    ) -> None:
        import regex  # it takes 20 ms, and a file of exact requests has no use for it

        self._entry, self._fields, self._scope = entry, fields, scope
        try:
            self._compiled = regex.compile(source, regex.DOTALL)
        except (regex.error, RecursionError) as error:
            raise _invalid(entry, error) from None
        self.groups: int = self._compiled.groups
        self.sets_values = any(field.name != CHECKSUM for field in fields.values())

    def match(self, request: bytes) -> Asked | None:
        try:
            match = self._compiled.fullmatch(request, concurrent=True, timeout=TIME_LIMIT)
        except (TimeoutError, MemoryError):
            raise self._entry.error(
                f"this took more than {TIME_LIMIT:g} s to match {show_bytes(request, 40)}; "
                "simplify it, so that a request can match in only one way"
            ) from None
        if not match:
            return None
        values, is_in_range, checksum = dict[str, Value](), True, self._scope.checksum
        for group, (name, form) in self._fields.items():
            if match[group] is None:
                continue
            if (value := form.parse(match[group])) is None:
                return None
            if checksum and name == CHECKSUM:
                if value != checksum.after(request[: match.start(group)]):
                    return None
                continue
            declared = self._scope.values[name]
            value = bool(value) if declared.kind is bool and value in (0, 1) else value
            if values.setdefault(name, value) is not value and values[name] != value:
                return None  # the request gives it twice, and they differ
            is_in_range = is_in_range and declared.allows(value)
        return Asked([request, *match.groups(b"")], values, is_in_range)


def pattern_of(template: Template, scope: Scope) -> Pattern:
    """For a `to` that has something to fill in."""
    source, fields = b"", dict[int, Field]()
    for part in template.parts:
        assert not isinstance(part, int)
        if isinstance(part, Field):
            fields[len(fields) + 1] = part
        source += re.escape(part) if isinstance(part, bytes) else b"(%s)" % part.format.pattern()
    _check_length(template.entry)
    return Pattern(template.entry, source, fields, scope)


def read_pattern(entry: Entry, scope: Scope) -> Pattern:
    """For a `pattern`, whose named groups set the values of those names."""
    _check_length(entry)
    entry.refuse_typography()
    if "${" in entry.text():
        raise entry.error("${...} goes in to; in a pattern, (?P<name>...) sets a value")
    if _WIDE_AS_ONE.search(entry.text()):
        raise entry.error(
            "a pattern matches bytes; put a letter that is not ASCII in a group, (?:...)"
        )
    try:
        with warnings.catch_warnings(action="error", category=FutureWarning):
            parsed = _parser.parse(source := entry.text().encode())
        repeats = _repeats(parsed)
    except (re.error, FutureWarning, OverflowError, RecursionError, ValueError) as error:
        raise _invalid(entry, error) from None
    if repeats > MOST_REPEATS:
        raise entry.error(
            f"its counts come to more than {MOST_REPEATS}; use * or + in place of one"
        )
    fields = {}
    for name, group in parsed.state.groupdict.items():
        if name not in scope.values:
            raise entry.error(undeclared(name, scope.values))
        fields[group] = Field(name, format_named("", scope.values[name].kind))
    return Pattern(entry, source, fields, scope)


def _check_length(entry: Entry) -> None:
    if len(entry.text()) > LONGEST_PATTERN:
        raise entry.error(f"this is longer than {LONGEST_PATTERN} characters; shorten it")


def _invalid(entry: Entry, error: Exception) -> Exception:
    return entry.error(f"this is not a regular expression: {printable(str(error))[:200]}")


def _repeats(parsed: Any) -> int:
    """How many parts a parsed pattern has, once each repeat's least count is written out."""
    total = 0
    for operator, argument in parsed:
        inner = sum(map(_repeats, _subpatterns(argument)))
        is_repeat = operator.name.endswith("_REPEAT")
        # A repeat with a choice of counts keeps one more copy for the rest.
        copies = argument[0] + (argument[0] != argument[1]) if is_repeat else 1
        total += max(1, inner * copies)
    return total


def _subpatterns(argument: Any) -> Iterator[Any]:
    if isinstance(argument, _parser.SubPattern):
        yield argument
    elif isinstance(argument, tuple | list):
        for each in argument:
            yield from _subpatterns(each)
