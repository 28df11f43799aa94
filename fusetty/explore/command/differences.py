"""How one run's output differs from the clean run's, so that findings can be told apart."""

import difflib
import itertools
import operator
import re
from collections.abc import Sequence
from dataclasses import dataclass

_COMPARED = 200  # lines of each, between the parts that are the same
_SHOWN, _LONGEST_LINE, _LONGEST_GIST = 12, 200, 80
_ALIKE = 0.7  # a line that is this much like one of the clean run is that line, damaged
_WORD = re.compile(r"[^\W\d_]{3}")
_VARYING = re.compile(r"""(?<!\w)b?(["']).*\1|\S*[\d\\\x00-\x08\x0e-\x1f\x7f]\S*""")


@dataclass(frozen=True)
class Difference:
    """The lines that only the clean run printed, and those that only this run did."""

    missing: Sequence[str]
    added: Sequence[str]
    remarks: Sequence[str]  # the gist of each added line that is a message, and not data
    has_wrong_data: bool

    @classmethod
    def between(cls, right: Sequence[str], wrong: Sequence[str]) -> "Difference":
        """Compare two outputs."""
        start = _agreeing(right, wrong)
        end = _agreeing(right[start:][::-1], wrong[start:][::-1])
        ours, theirs = (each[start : len(each) - end] for each in (right, wrong))
        matcher = difflib.SequenceMatcher(None, ours[:_COMPARED], theirs[:_COMPARED])
        changes = [each for each in matcher.get_opcodes() if each[0] != "equal"]
        missing = [line for _, a, b, _, _ in changes for line in ours[a:b]]
        added = [line for _, _, _, a, b in changes for line in theirs[a:b]]
        for line in missing[:]:  # a message with no newline comes in front of the right line
            if longer := next((x for x in added if _is_message_before(x, line)), None):
                missing.remove(line)
                added[added.index(longer)] = longer.removesuffix(line)
        near = {*missing[:_SHOWN], *right[max(0, start - _SHOWN) : start + _SHOWN]}
        remarks = [_remark(line, near) for line in added if line.strip()]
        is_cut_short = len(theirs) > _COMPARED  # what was not compared may hold anything
        gists = sorted({each for each in remarks if each})
        return cls(missing, added, gists, is_cut_short or not all(remarks))

    @property
    def cause(self) -> str:
        """The same for two runs that went wrong in the same way."""
        if self.has_wrong_data:
            return "wrong data"
        return ", ".join(["missing lines"] * bool(self.missing) + [*self.remarks]) or "spacing"

    @property
    def clause(self) -> str:
        """What follows "the command"."""
        if self.has_wrong_data or not (self.missing or self.remarks):
            return "printed something else"
        if not self.remarks:
            return "left out some of its output"
        return f'printed "{self.remarks[0]}" {"instead" if self.missing else "as well"}'

    def lines(self) -> list[str]:
        """For a report."""
        sides = {"clean run:": self.missing, "this run: ": self.added}
        rows = [
            f"{label} {line}"
            for label, lines in sides.items()
            for line in shortened(lines, _SHOWN // 2) or ["(nothing)"]
        ]
        return rows if self.missing or self.added else ["only the colours or line ends differ"]


def gist(line: str) -> str:
    """A message without the numbers and the quoted data that differ from case to case."""
    blanked = re.sub(r"\.\.\.(\W*\.\.\.)+", "...", _VARYING.sub("...", line))
    return " ".join(blanked.split())[:_LONGEST_GIST]


def shortened(lines: Sequence[str], most: int) -> list[str]:
    """The first lines, and a sign that there are more."""
    return [line[:_LONGEST_LINE] for line in lines[:most]] + ["..."] * bool(lines[most:])


def _agreeing(ours: Sequence[str], theirs: Sequence[str]) -> int:
    return sum(1 for _ in itertools.takewhile(bool, map(operator.eq, ours, theirs)))


def _is_message_before(longer: str, line: str) -> bool:
    return longer.endswith(line) and bool(re.search(r"\w{3}\W+$", longer.removesuffix(line)))


def _remark(line: str, clean: set[str]) -> str:
    """Its gist if it is in words that the clean run does not use. Otherwise it is data."""
    shape = _shape(line)
    for other in map(_shape, clean):
        is_a_part = shape in other
        if is_a_part or difflib.SequenceMatcher(None, shape, other).ratio() >= _ALIKE:
            return ""
    return gist(line) if _WORD.search(gist(line)) else ""


def _shape(line: str) -> str:
    return re.sub(r"\d+", "0", line[:_LONGEST_LINE])
