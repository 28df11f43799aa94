"""Command lines: finding them in what the program sends, and taking them apart."""

import enum
import re
from collections.abc import Iterator
from typing import NamedTuple

LONGEST_BODY = 255

_IGNORED = re.compile(r"[\x00-\x1f]")
_LOOSE_SPACES = re.compile(r"(?<=[0-9])( )+(?=[0-9])| ")  # one inside a number stays, to spoil it
_COMMAND = re.compile(
    r"D(?P<dial>[^;]*;?)"
    r"|S0*(?P<register>[0-9]+)(?P<access>\?|=[0-9]*)"
    r"|(?P<extended>\+[A-Z][-A-Z0-9!%./:_]{0,15})(?P<rest>=[^;]*|\??)(?:;|\Z)"
    r"|(?P<basic>&[A-Z]|[A-RT-Z])(?P<number>[0-9]*)"
)


class CommandError(Exception):
    """The line ends here, with the result ERROR."""


class Form(enum.Enum):
    RUN = ""
    SET = "="
    READ = "?"
    TEST = "=?"


class Command(NamedTuple):
    name: str  # such as "E", "&C", "S0" or "+IPR"
    argument: str = ""
    form: Form = Form.RUN


class LineReader:
    def __init__(self) -> None:
        self._previous = ""  # the last line's body, for A/
        self.abandon()

    def abandon(self) -> None:
        self._body: list[str] | None = None  # until the prefix has come
        self._excess = 0
        self._after_a = False

    def feed(self, byte: int, terminator: int, editor: int) -> str | None:
        """The body of the line that this byte completes."""
        byte &= 0x7F
        character, body = chr(byte).upper(), self._body
        after_a, self._after_a = self._after_a, False
        if body is None:
            if after_a and character == "/":
                return self._previous
            self._body = [] if after_a and character == "T" else None
            self._after_a = character == "A"
        elif byte == terminator:
            self._previous = "".join(body) + "?" * bool(self._excess)
            self.abandon()
            return self._previous
        elif byte != editor:
            if len(body) < LONGEST_BODY:
                body.append(character)
            else:
                self._excess += 1
        elif self._excess:
            self._excess -= 1
        elif body:
            body.pop()
        else:
            self._body, self._after_a = None, True
        return None


def parse(body: str) -> Iterator[Command]:
    """One at a time, because those before a mistake are carried out."""
    if len(body) > LONGEST_BODY:
        raise CommandError
    text, done = _LOOSE_SPACES.sub(r"\1", _IGNORED.sub("", body)), 0
    while done < len(text):
        if not (match := _COMMAND.match(text, done)) or text.startswith(" ", match.end()):
            raise CommandError
        done = match.end()
        if match["dial"] is not None:
            yield Command("D", match["dial"])
        elif match["basic"]:
            yield Command(match["basic"], match["number"])
        else:
            name, rest = (
                match["extended"] or f"S{match['register']}",
                match["access"] or match["rest"],
            )
            form = Form.TEST if rest == "=?" else Form(rest[:1])
            yield Command(name, rest.removeprefix(form.value), form)


def number(text: str, allowed: range | tuple[int, ...]) -> int:
    """A missing one is 0."""
    if not re.fullmatch("[0-9]*", text) or int(text or 0) not in allowed:
        raise CommandError
    return int(text or 0)
