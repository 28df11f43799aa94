"""A recording as a responder file, for its user to edit."""

import itertools
from collections.abc import Iterator

from fusetty.errors import Error
from fusetty.far_ends.replay.cues import Cue, Cues
from fusetty.far_ends.replay.rounds import Round, rounds_of
from fusetty.far_ends.responder.file import spell
from fusetty.model import abi
from fusetty.model.text import is_text

_TERMINATORS = (b"\r\n", b"\r", b"\n")
_SILENCE = 0.005  # seconds that end a request, where nothing else can
_SHORTEST_PAUSE = 0.005  # seconds; a shorter one is not worth a step
_LONGEST_PAUSE = 3600  # that a responder file takes
_LARGEST = 1 << 20  # bytes of conversation
_MOST_REQUESTS = 2000


def as_responder(cues: Cues, levels: dict[str, int]) -> str:
    """A request that came several times gets its replies in turn. `levels` are the first ones."""
    greeting, *rounds = _limited(rounds_of(cues))
    terminator = _terminator([each.request for each in rounds])
    replies: dict[bytes | None, list[list[Cue]]] = {}
    for each in rounds:
        requests = each.request.split(terminator)[:-1] if terminator and each.request else []
        for unanswered in requests[:-1]:
            replies.setdefault(unanswered, []).append([])
        replies.setdefault(requests[-1] if requests else each.request, []).append(each.steps)
    if len(replies) > _MOST_REQUESTS:
        raise Error(f"it has over {_MOST_REQUESTS} different requests; replay it as it is")
    lines = ["version = 1"]
    if terminator:
        lines.append(f"terminator = {spell(terminator)}")
    elif None in replies or any(
        a in b for a, b in itertools.permutations(filter(None, replies), 2)
    ):
        lines.append(f"silence = {_SILENCE}")
    if len(formats := {value for _, kind, value in cues if kind == "format"}) == 1:
        lines.append(f'format = "{formats.pop()}"')
    elif formats:
        lines.append(f"# The line's format changed, between {' and '.join(sorted(formats))}.")
    unusual = [name for name in abi.INPUT_LINES if levels.get(name) == (name == "ri")]
    changes = [(0.0, "command", {"line": name, "level": bool(levels[name])}) for name in unusual]
    if steps := list(_steps([*changes, *greeting.steps])):
        lines.append(f"greeting = {_reply(steps)}")
    for request, answers in replies.items():
        lines += ["", "[[reply]]", _request(request), *_answers(answers)]
    return "\n".join(lines) + "\n"


def _limited(rounds: Iterator[Round]) -> Iterator[Round]:
    size = 0
    for each in rounds:
        if (size := size + len(each.request or b" ") + len(each.reply())) > _LARGEST:
            raise Error(f"it has over {_LARGEST} bytes of data; replay it as it is")
        yield each


def _terminator(requests: list[bytes | None]) -> bytes | None:
    is_textual = all(request and is_text(request) for request in requests)
    ends = (end for end in _TERMINATORS if all((each or b"").endswith(end) for each in requests))
    return next(ends, None) if requests and is_textual else None


def _request(request: bytes | None) -> str:
    if request is None:
        return "pattern = '(?s).+'  # the log does not show the requests"
    return f"to = {spell(request)}"


def _answers(answers: list[list[Cue]]) -> list[str]:
    """Replies that differ only in their pauses count as one, and the last turn repeats anyway."""

    def content(steps: list[Cue]) -> object:
        return Round(steps=steps).reply(), [value for _, kind, value in steps if kind != "rx"]

    while answers[1:] and content(answers[-1]) == content(answers[-2]):
        answers.pop()
    if answers[1:]:
        return ["turns = [", *(f"    {_reply(list(_steps(each)))}," for each in answers), "]"]
    if not answers[0]:
        return []
    (pause, kind, value), *rest = answers[0]
    delay = [f"delay = {_seconds(pause)}"] * (pause >= _SHORTEST_PAUSE)
    return [f"send = {_reply(list(_steps([(0, kind, value), *rest])))}", *delay]


def _seconds(pause: float) -> float:
    return round(min(pause, _LONGEST_PAUSE), 3)


def _reply(steps: list[str]) -> str:
    is_plain = len(steps) == 1 and steps[0].startswith(('"', "{ hex"))
    return steps[0] if is_plain else f"[{', '.join(steps)}]" if steps else '""'


def _steps(cues: list[Cue]) -> Iterator[str]:
    data = b""
    for pause, kind, value in cues:
        if data and (pause >= _SHORTEST_PAUSE or kind != "rx"):
            yield spell(data)
            data = b""
        if pause >= _SHORTEST_PAUSE:
            yield f"{{ pause = {_seconds(pause)} }}"
        if kind == "rx":
            data += value
        elif kind in ("unplug", "plug"):
            yield f'{{ do = "{kind}" }}'
        elif "line" in value:
            yield f"{{ {value['line']} = {str(value['level']).lower()} }}"
        elif value["error"] == "break":
            yield '{ do = "break" }'
        else:
            data += bytes([value["byte"]])  # a responder does not damage its own bytes
    if data:
        yield spell(data)
