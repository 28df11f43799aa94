"""A scripted device."""

import re
from collections.abc import Mapping
from typing import Any

from fusetty.client.arguments import as_bytes, as_pattern, as_seconds
from fusetty.client.port import Port
from fusetty.client.search import Sought, Stream
from fusetty.errors import Error
from fusetty.far_ends.far_end import FarEnd
from fusetty.far_ends.replies import Reply, Turns
from fusetty.model.text import quote
from fusetty.traces.file import Event

__tracebackhide__ = True

_SEARCHED_LIMIT = 64 * 1024  # with nothing to end a request, a match lies within this many bytes
_ANYTHING = re.compile(b".*", re.DOTALL)


class Responder(FarEnd):
    """Answers each request in `replies`. Override the on_ methods to do more.

    A request is bytes or a compiled pattern. It ends at `terminator`, or after `silence` seconds,
    and must match whole; with neither, it may match anywhere. A reply is bytes, None, a Delayed,
    a function of the match that returns one of those, or a list of them to give in turn.
    """

    def __init__(
        self,
        port: Port,
        replies: Mapping[Any, Reply | list[Any]] | None = None,
        *,
        terminator: bytes | None = None,
        silence: float | None = None,
        default: Reply | list[Any] = None,
        format: str | None = None,
    ) -> None:
        super().__init__(port, format=format)
        self._terminator = None if terminator is None else as_bytes(terminator, "terminator")
        self._silence = None if silence is None else as_seconds(silence, "silence", 1e-6, 3600)
        self._framed = terminator is not None or silence is not None
        if self._terminator == b"":
            raise Error("terminator is empty; use bytes such as b'\\r', or leave it out")
        if default is not None and not self._framed:
            raise Error("default needs to know where a request ends; give terminator or silence")
        if not isinstance(replies or {}, Mapping):
            raise Error(f"replies is {quote(replies)}; use a dict from requests to replies")
        self._sought = [Sought(self._as_request(request)) for request in replies or {}]
        self._turns = [
            Turns(reply, f"the reply to {quote(request)}")
            for request, reply in (replies or {}).items()
        ]
        self._default_turns = Turns(default, "default")
        self._uncut_input = Stream()
        # Each has two names, because a subclass may have its own use for the public one.
        self._matched: list[bytes] = []
        self._unmatched: list[bytes] = []
        self.requests = self._matched
        if self._framed:
            self.unmatched = self._unmatched

    def on_data(self, data: bytes) -> None:
        """The program has sent these bytes."""
        stream, terminator = self._uncut_input, self._terminator
        if terminator:
            start = max(0, len(stream.data) - len(terminator) + 1)
            stream.data += data
            while (size := stream.data.find(terminator, start)) >= 0:
                start = 0
                self._match_whole(stream.take(size + len(terminator))[:size])
        elif self._silence:
            stream.data += data
        else:
            stream.take(max(0, len(stream.data) - _SEARCHED_LIMIT))
            stream.data += data
            while found := stream.take_match(self._sought):
                self._matched.append(found[1][0])
                self._give_turn(self._turns[found[0]], found[1])

    def _as_request(self, request: object) -> re.Pattern[bytes]:
        pattern = as_pattern(request, "a request in replies")
        if not pattern.pattern and not self._terminator:
            raise Error("a request in replies is empty, so it would never match; remove it")
        if isinstance(request, bytes) and self._terminator and self._terminator in request:
            raise Error(f"the request {quote(request)} holds the terminator; leave that out of it")
        return pattern

    def _open(self) -> None:
        super()._open()
        if self._silence:
            self._connection.at_once({"silence": self._silence})

    def _on_event(self, event: Event) -> None:
        super()._on_event(event)
        if event["event"] == "silence" and self._silence:
            self._on_silence()

    def _heard_all(self) -> None:
        if self._framed:
            self._on_silence()

    def _on_silence(self) -> None:
        if rest := self._uncut_input.take(len(self._uncut_input.data)):
            (self._unmatched.append if self._terminator else self._match_whole)(rest)

    def _match_whole(self, request: bytes) -> None:
        for sought, turns in zip(self._sought, self._turns, strict=True):
            if match := sought.pattern.fullmatch(request):
                self._matched.append(request)
                self._give_turn(turns, match)
                return
        self._unmatched.append(request)
        if match := _ANYTHING.fullmatch(request):
            self._give_turn(self._default_turns, match)

    def _give_turn(self, turns: Turns, match: re.Match[bytes]) -> None:
        seconds, data = turns.next(match)
        if seconds:
            self._queue({"pause": seconds})
        self.send(data)

    def _unanswered(self) -> list[bytes]:
        """For the report of a failed test: the unmatched requests, and input that is no request."""
        rest = bytes(self._uncut_input.data)
        return self._unmatched + ([rest] if rest and (self._sought or self._framed) else [])
