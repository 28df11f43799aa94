"""The --pattern that a refusal suggests: made from the log's own lines, and tried on them."""

import contextlib
import re
import shlex

from fusetty.errors import Error
from fusetty.traces.captures import log_line
from fusetty.traces.captures.debug_log import DebugLog, likeliest
from fusetty.traces.captures.log_messages import Message, grouped, messages
from fusetty.traces.captures.pattern import EXAMPLE

SAMPLE = 1000  # lines


def suggest(lines: list[str], data: str | None) -> str:
    """A sentence to add to a refusal. It says "give" only of a pattern that leaves no doubt."""
    lines = lines[:SAMPLE]
    found = list(messages(enumerate(lines, 1), log_line.parse, re.compile("")))
    sources = grouped((each for each in found if each.lines), lambda each: each.source)
    sources.sort(key=lambda own: -sum(each.line.reading.end - each.line.start for each in own))
    # Of two layers, the wire has more bytes. With no markers, the program is taken to begin.
    marked = likeliest([own for own in sources if own[0].line.marker])
    chosen = {own[0].line.direction: own[0] for own in reversed(marked)}
    unmarked = [own[0] for own in sources if not own[0].line.marker][: 2 - len(chosen)]
    for each in sorted(unmarked, key=lambda each: -each.number):
        chosen["tx" if "rx" in chosen else "rx"] = each
    labels = [f"(?P<{way}>{_label(each, sources)})" for way, each in sorted(chosen.items())]
    rests = (each.line.text[each.line.reading.end :].lstrip("])}>") for each in chosen.values())
    ends = sorted({_literal(end[0]) for rest in rests if (end := re.search(r"\S\w{0,12}", rest))})
    shown = rf"(?P<data>.*?)\s*(?:{'|'.join(ends)}|$)" if ends else "(?P<data>.*)"
    pattern = f"(?:{'|'.join(labels[::-1])}){shown}"
    if not chosen:
        seen = f". We found no data after the marker in {found[0]}" if found else ""
        return f"{seen}. If it is a log, start from --pattern '{EXAMPLE}'" if lines else ""
    with contextlib.suppress(Error):
        if not DebugLog(None, None, data, pattern).read(lines).doubt:
            return f". Or give --pattern {shlex.quote(pattern)}"
    return f". To describe its lines, start from --pattern {shlex.quote(pattern)}"


def _label(message: Message, sources: list[list[Message]]) -> str:
    """The fewest words before the data that tell its lines from those of other sources."""
    head, label = message.line.head[-200:], "^"
    others = [own[0].line.text for own in sources if own[0].source != message.source]
    others = [other for other in others if not re.search(_literal(head), other)]
    for word in reversed(list(re.finditer(r"\S+", head))):
        label = _literal(head[word.start() :])
        has_marker = message.line.marker in head[word.start() :] and re.search(
            r"[^\W\d]|[<>]", word[0]
        )
        if has_marker and not any(re.search(label, other) for other in others):
            break
    return label


def _literal(text: str) -> str:
    text = re.sub(r"[][(){}?*+|^$\\.]", r"\\\g<0>", text)
    return re.sub(r"\s+", " +", re.sub(r"\d+", r"\\d+", text))
