"""A recording as requests, each with what the device did in answer."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from fusetty.far_ends.replay.cues import Cue
from fusetty.model.framing import Framing

_NEW_REQUEST = 0.02  # seconds between two writes, past which the second is no part of the first


@dataclass
class Round:
    """The first of a recording has no request, and holds what the device said unasked."""

    request: bytes | None = b""  # None if the log does not show it
    steps: list[Cue] = field(default_factory=list)  # each with its pause in place of its time

    def reply(self) -> bytes:
        """The data among its steps."""
        return b"".join(value for _, kind, value in self.steps if kind == "rx")


def rounds_of(cues: Iterable[Cue]) -> Iterator[Round]:
    """A pause counts from the end of the data before it."""
    current, since, character = Round(), 0.0, 0.0
    last_write: bytes | None = None
    for time, kind, value in cues:
        if kind == "open":
            since = time
        elif kind in ("tx", "request"):
            data, character = value[:2] if kind == "tx" else (None, 0.0)
            is_more = data != last_write and time - since < _NEW_REQUEST
            if data and is_more and current.request and not current.steps:
                current.request += data
            else:
                yield current
                current = Round(data)
            since, last_write = time + len(data or b"") * character, data
        elif kind == "format":
            character = Framing.parse(value).duration
        else:
            current.steps.append((max(0, time - since), kind, value))
            since = max(since, time) + len(value) * character * (kind == "rx")
    yield current
