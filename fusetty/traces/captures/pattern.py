"""Reading a log by the user's own regular expression."""

import re

from fusetty.errors import Error
from fusetty.model.text import quote, unknown
from fusetty.traces.captures import log_line, spellings
from fusetty.traces.captures.log_line import LogLine
from fusetty.traces.captures.spellings import NOTHING, Reading
from fusetty.traces.captures.timestamps import LogClock

EXAMPLE = r"(?P<direction>TX|RX): (?P<data>.*)"
_GROUPS = ("data", "direction", "tx", "rx", "time")
_LOOSE_HEX = re.compile(r"\W*+(?>(?:(?:0[xX])?(?>(?:[0-9a-fA-F]{2})+)\W*+)+)")


def compiled(text: str, option: str) -> re.Pattern[str]:
    """The regular expression that the user gave with this option."""
    try:
        return re.compile(text)
    except (re.error, RecursionError, OverflowError) as error:
        raise Error(
            f"{quote(text)} is not a regular expression: {error}; correct {option}"
        ) from None


class LinePattern:
    """Its groups are `data`, perhaps `time`, and either `direction` or `tx` and `rx`."""

    def __init__(self, text: str, rx: str | None, spelling: str) -> None:
        self._pattern = compiled(text, "--pattern")
        groups = self._pattern.groupindex.keys()
        for name in groups - set(_GROUPS):
            raise unknown("group in --pattern", name, _GROUPS)
        if "data" not in groups:
            raise Error(f"--pattern has no group named data; write one such as '{EXAMPLE}'")
        self.has_direction = "direction" in groups
        if self.has_direction and groups & {"tx", "rx"}:
            raise Error("--pattern has a group named direction; leave out that one, or tx and rx")
        if rx is not None and not self.has_direction:
            raise Error("--rx needs a group named direction in --pattern; leave it out")
        self._spelling = spelling
        self._otherwise = "tx" if "rx" in groups else "rx"

    def parse(self, line: str) -> list[LogLine]:
        """A line may match several times."""
        matches = (match for match in self._pattern.finditer(line) if match[0])
        return [self._parsed(line, match) for match in matches if match["data"] is not None]

    def _parsed(self, line: str, match: re.Match[str]) -> LogLine:
        groups = {name: text for name, text in match.groupdict().items() if text is not None}
        name = next((name for name in ("direction", "tx", "rx") if name in groups), "")
        marker, start = groups.get(name, "").strip(), match.start("data")
        direction = log_line.direction_of(marker) if self.has_direction else name or self._otherwise
        stamp = groups.get("time", "").strip()
        if "time" in groups and not LogClock().read(stamp := _with_unit(stamp)):
            raise Error(f"the time is {quote(groups['time'])}; use seconds, or a time of day")
        words = line[match.end(name) if name else start : start]
        reading = self._reading(line[: match.end("data")], start)
        return LogLine(line, start, reading, marker or direction, words, direction, True, stamp)

    def _reading(self, line: str, start: int) -> Reading:
        """All of `line` from `start` on is the data."""
        if not (text := line[start:].strip()):
            return NOTHING
        at, end = line.index(text, start), len(line.rstrip())
        if (quoted := spellings.read_quoted(line, at)) and quoted.end >= end:
            return quoted
        plain = spellings.read_unquoted(line, start)
        if plain.proves is None:  # spaces at its ends are data
            plain.meanings["text"] = spellings.unescape(line[start:])
        numbers = spellings.read_numbers(line, at)
        if numbers and not line[numbers.end :].strip("])}>,' "):
            return numbers._replace(meanings=plain.meanings | numbers.meanings, end=len(line))
        if self._spelling == "hex" and _LOOSE_HEX.fullmatch(text):
            plain.meanings["hex"] = bytes.fromhex(re.sub(r"0[xX]|\W", "", text))
        return plain


def _with_unit(stamp: str) -> str:
    """A plain number is seconds, unless it is as long as Unix time in milliseconds."""
    return f"{stamp}.0" if re.fullmatch(r"\+?\d{1,9}", stamp) else stamp
