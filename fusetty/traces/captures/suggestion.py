"""The --pattern that a refusal suggests, made from the log's own lines."""

import re
import shlex
from collections.abc import Sequence

from fusetty.traces.captures import spellings
from fusetty.traces.captures.log_survey import Record
from fusetty.traces.captures.pattern import EXAMPLE

# A label reaches back to the time, the level or the logger's name that stands before it.
_BEFORE_LABEL = re.compile(r"[\d:.,]*\d[:.,]\d+Z?|[]:|]|\s-\s|\b(?:DEBUG|INFO|TRACE|WARNING)\b")
_MOST_LABELS = 4  # for each direction


def suggest(samples: Sequence[tuple[str, Record]]) -> str:
    """Each sample comes with its direction, or with "" if no marker tells it."""
    labels: dict[str, str] = {}
    endings: dict[str, None] = {}
    for direction, record in sorted(samples, key=lambda sample: not sample[0]):
        if label := _label(record.line[: record.start]):
            # The first message is usually the program's, and the next the device's.
            labels.setdefault(label, direction or ("rx" if "tx" in labels.values() else "tx"))
            endings[_ending(record)] = None
    if list(labels.values()) == ["tx"] and not any(way for way, _ in samples):
        labels = dict.fromkeys(labels, "rx")
    groups = [
        f"(?P<{direction}>{'|'.join(own[:_MOST_LABELS])})"
        for direction in ("tx", "rx")
        if (own := [label for label in labels if labels[label] == direction])
    ]
    ends = "|".join(list(filter(None, endings))[:_MOST_LABELS])
    data = rf"(?P<data>.*?)\s*(?:{ends}|$)" if ends else "(?P<data>.*)"
    pattern = rf"(?:{'|'.join(groups)})\s*{data}" if groups else EXAMPLE
    return f"--pattern {shlex.quote(pattern)}"


def _label(head: str) -> str:
    head = head.rstrip()[-80:]
    words = re.sub(r"\W+$", "", head)
    label = _BEFORE_LABEL.split(words)[-1] + head[len(words) :]
    return _literal(re.sub(r"^[\d\s]+", "", "".join(re.findall(r"\s*\S+", label)[-5:])))


def _ending(record: Record) -> str:
    """The start of what follows the data in its line."""
    line, start = record.line, record.start
    reading = spellings.read_quoted(line, start) or spellings.read_numbers(line, start)
    rest = re.match(r"[\])}>]?\s*([^\w\s]{0,2}\w{0,12})", line[reading.end :]) if reading else None
    is_word = rest and re.search(r"[^\W\d]{3}|[^\w\s.]", rest[1])
    return _literal(rest[1]) if rest and is_word else ""


def _literal(text: str) -> str:
    return re.sub(r"\d+", r"\\d+", re.sub(r"[][(){}?*+|^$\\.]", r"\\\g<0>", text))
