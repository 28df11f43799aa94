"""A scripted device."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any, Self

from fusetty.client.arguments import as_bytes, as_pattern, as_seconds
from fusetty.client.port import Port
from fusetty.client.search import Sought, Stream
from fusetty.errors import Error
from fusetty.far_ends.callbacks import check_function
from fusetty.far_ends.far_end import FarEnd
from fusetty.far_ends.replies import Item, Reply, Turns, check_reply, items_of
from fusetty.far_ends.responder.frames import FrameLength, next_cut
from fusetty.far_ends.responder.heard import Heard
from fusetty.far_ends.responder.modbus import rtu
from fusetty.far_ends.responder.modbus.unit import ModbusUnit
from fusetty.far_ends.responder.requests import Matcher, RequestKey, RequestTable, whole
from fusetty.model.text import quote, show_bytes
from fusetty.traces.file import Event

if TYPE_CHECKING:
    from fusetty.far_ends.responder.file import Description
    from fusetty.far_ends.responder.file.device import Device
    from fusetty.far_ends.responder.file.values import Values

__tracebackhide__ = True

_SEARCHED_LIMIT = 64 * 1024  # with nothing to end a request, a match lies within this many bytes
_SHOWN = 100  # bytes of a request, in an error


class Responder(FarEnd):
    """Answers each request in `replies`. Override the on_ methods to do more.

    A request is bytes or a compiled pattern. It ends at `terminator`, where the function `frame`
    says, or after `silence` seconds, and must match whole; with none of those, it may match
    anywhere. A reply is bytes, None, a Delayed, Steps, a function of the match that returns one of
    those, or a list of them to give in turn. `greeting` is sent when a program has set the port up.

    Only exploring uses the rest. The device may send any of `unsolicited` unasked. `reboot` is what
    it does when it restarts: its banner, or Steps or a function that also forgets its state.
    """

    values: "Values"  # only if it was loaded from a file
    units: dict[int, ModbusUnit]  # only if it speaks Modbus
    _takes_a_file = True  # false in a subclass that has its own replies

    def __init__(
        self,
        port: Port,
        replies: Mapping[Any, Reply | list[Any]] | None = None,
        *,
        terminator: bytes | None = None,
        silence: float | None = None,
        default: Reply | list[Any] = None,
        format: str | None = None,
        frame: FrameLength | None = None,
        greeting: Reply | Callable[[], Any] = None,
        keep_damaged: bool = False,
        strict: bool | None = None,
        unsolicited: Sequence[Reply | Callable[[], Any]] = (),
        reboot: Reply | Callable[[], Any] = None,
    ) -> None:
        super().__init__(port, format=format, keep_damaged=keep_damaged, strict=strict)
        if frame is not None:
            check_function(frame, "frame", "the bytes that have come")
            if terminator is not None:
                raise Error("frame and terminator both say where a request ends; leave one out")
        check_reply(greeting, "greeting")
        self._declare(unsolicited, reboot)
        self._frame_length, self._greeting_reply = frame, greeting
        self._terminator = None if terminator is None else as_bytes(terminator, "terminator")
        self._silence = None if silence is None else as_seconds(silence, "silence", 1e-6, 3600)
        self._framed = (terminator, silence, frame) != (None, None, None)
        self._frames_end_by_silence = self._framed and (terminator, frame) == (None, None)
        if self._terminator == b"":
            raise Error("terminator is empty; use bytes such as b'\\r', or leave it out")
        if default is not None and not self._framed:
            raise Error(
                "default needs to know where a request ends; give terminator or silence, or frame"
            )
        if not isinstance(replies or {}, Mapping):
            raise Error(f"replies is {quote(replies)}; use a dict from requests to replies")
        self._request_table, self._sought, self._turns = (
            RequestTable(),
            list[Sought](),
            list[Turns](),
        )
        for request, reply in (replies or {}).items():
            self._add_reply(request, reply)
        self._default_turns = Turns(default, "default")
        self._all_turns = [*self._turns, self._default_turns]
        self._file_device: Device | None = None
        self._modbus_server: rtu.Server | None = None
        self._silent_characters = 0.0  # if so many last longer than `silence`, they take its place
        self._answers_in_turn |= any(turns.are_several() for turns in self._all_turns)
        self._uncut_input, self._skipped_noise = Stream(), bytearray()
        # Each has two names, because a subclass may have its own use for the public one.
        self._matched = Heard(self._require_entered)
        self._unmatched = Heard(self._require_entered)
        self.requests: list[bytes] = self._matched
        if self._framed:
            self.unmatched: list[bytes] = self._unmatched

    @classmethod
    def load(
        cls,
        port: Port,
        file: "str | os.PathLike[str] | Description",
        *,
        format: str | None = None,
        keep_damaged: bool = False,
        strict: bool | None = None,
    ) -> Self:
        """The device that a responder file describes. `format` wins over the file's.

        Its `values` are the file's named values, and its `units` the Modbus units by address.
        """
        if not cls._takes_a_file:
            raise Error(f"a {cls.__name__} takes no responder file; use Responder.load")
        # Imported late, so that a responder in Python does not pay for them.
        from fusetty.far_ends.responder.file import Description, read
        from fusetty.far_ends.responder.file.device import Device

        description = file if isinstance(file, Description) else read(file)
        device = Device(description)
        options = device.options()
        if format is not None:
            options["format"] = format
        made = cls(port, device.replies(), keep_damaged=keep_damaged, strict=strict, **options)
        made._file_device, made.values, device.far_end = device, device.values, made
        if device.units:
            made._serve_modbus(device.units, counts_characters=description.silence is None)
        return made

    def on_data(self, data: bytes) -> None:
        """The program has sent these bytes."""
        stream, terminator = self._uncut_input, self._terminator
        if terminator:
            start = max(0, len(stream.data) - len(terminator) + 1)
            stream.data += data
            while (size := stream.data.find(terminator, start)) >= 0:
                start = 0
                self._match_whole(stream.take(size + len(terminator))[:size])
        elif self._frame_length:
            stream.data += data
            while size := next_cut(self._frame_length, stream.data):
                if size < 0:
                    self._skipped_noise += stream.take(-size)
                else:
                    self._list_noise()
                    self._match_whole(stream.take(size))
        elif self._silence:
            stream.data += data
        else:
            self._pass_over(stream.take(max(0, len(stream.data) - _SEARCHED_LIMIT)))
            stream.data += data
            while found := stream.take_match(self._sought):
                index, match = found
                self._pass_over(match.string[: match.start()])
                self._matched.append(match[0])
                self._answer(match[0], self._turns[index], match)

    def _add_reply(self, request: object, reply: Any) -> None:
        checked = self._as_request(request)
        self._request_table.add(checked)
        if isinstance(checked, re.Pattern):
            self._sought.append(Sought(checked, self._framed and not self._terminator))
        elif isinstance(checked, bytes) and not self._framed:
            self._sought.append(_sought_exactly(checked))
        self._turns.append(Turns(reply, f"the reply to {quote(request)}"))

    def _serve_modbus(self, units: dict[int, ModbusUnit], counts_characters: bool) -> None:
        self.units, self._modbus_server = units, rtu.Server(units)
        self._silent_characters = rtu.SILENT_CHARACTERS if counts_characters else 0
        self._add_reply(self._modbus_server, self._modbus_server.answer)

    def _answer(self, request: bytes, turns: Turns, match: object) -> None:
        self._surprises.answer(request, partial(turns.next, match))

    def _turns_given(self) -> list[int]:
        return [turns.given for turns in self._all_turns]

    def _set_turns(self, given: list[int] | None, most: list[int] | None) -> None:
        for index, turns in enumerate(self._all_turns):
            turns.given = turns.given if given is None else given[index]
            turns.last = None if most is None else most[index]

    def _declare(self, unsolicited: Any, reboot: Any) -> None:
        if not isinstance(unsolicited, list | tuple):
            raise Error(f"unsolicited is {quote(unsolicited)}; use a list of messages")
        for message in unsolicited:
            check_reply(message, "an unsolicited message")
        if isinstance(reboot, bool):
            raise Error("reboot is what the device says as it restarts; use bytes, or b'' if none")
        check_reply(reboot, "reboot")
        self._surprises.unsolicited = list(unsolicited)
        self._surprises.reboot = None if reboot is None else partial(self._restart, reboot)
        self._is_booting = False

    def _restart(self, reboot: Reply) -> list[Item]:
        """Forget what was under way. It listens again as the last of its banner begins."""
        self._outbox.discard()
        self._uncut_input.take(len(self._uncut_input.data))
        self._skipped_noise.clear()
        self._is_booting = True
        items = self._surprises.settle(items_of(reboot, "reboot"))
        banner = len(items)
        while banner and isinstance(items[banner - 1], bytes):
            banner -= 1
        listen = partial(setattr, self, "_is_booting", False)
        if not banner:
            listen()
            return items
        return [*items[:banner], listen, *items[banner:]]

    def _pass_over(self, data: bytes) -> None:
        """With nothing to end a request, only a strict far end minds what lies between matches."""
        if data.strip(b"\r\n") and self._expects_requests() and self._is_strict():
            self._unmatched.append(data)

    def _expects_requests(self) -> bool:
        """False if the data is for an on_data of the user's own, and no more."""
        is_plain = getattr(self.on_data, "__func__", None) is Responder.on_data
        return bool(self._turns) or self._framed or is_plain

    def _list_noise(self) -> None:
        if self._skipped_noise:
            self._unmatched.append(bytes(self._skipped_noise))
            self._skipped_noise.clear()

    def _as_request(self, request: object) -> RequestKey:
        if isinstance(request, Matcher):
            return request
        check = as_pattern if isinstance(request, re.Pattern) else as_bytes
        checked: RequestKey = check(request, "a request in replies")
        if not getattr(checked, "pattern", checked) and not self._terminator:
            raise Error("a request in replies is empty, so it would never match; remove it")
        if isinstance(request, bytes) and self._terminator and self._terminator in request:
            raise Error(f"the request {quote(request)} holds the terminator; leave that out of it")
        return checked

    def _open(self) -> None:
        super()._open()
        self._is_booting = False
        self._unmatched_before = len(self._unmatched)  # in earlier blocks
        if self._silence:
            silence = {"silence": self._silence, "characters": self._silent_characters}
            self._connection.at_once(silence)

    def _close(self) -> None:
        self._set_streaming(False)
        super()._close()

    def _set_streaming(self, on: bool) -> None:
        if self._file_device:
            self._file_device.set_streaming(on)

    def _finish(self) -> None:
        self._set_streaming(False)
        super()._finish()

    def _on_ready(self) -> None:
        self._say(items_of(self._greeting_reply, "greeting"))
        self._set_streaming(not self._leaving)
        super()._on_ready()

    def _on_event(self, event: Event) -> None:
        if self._is_booting and event["event"] == "data":
            return
        super()._on_event(event)
        if event["event"] == "silence" and self._silence:
            self._on_silence()
        elif event["event"] == "close":
            self._set_streaming(False)

    def _heard_all(self) -> None:
        if self._framed:
            self._on_silence()

    def _on_silence(self) -> None:
        self._list_noise()
        if rest := self._uncut_input.take(len(self._uncut_input.data)):
            is_unfinished = self._terminator or self._frame_length
            (self._unmatched.append if is_unfinished else self._match_whole)(rest)

    def _match_whole(self, request: bytes) -> None:
        if found := self._request_table.find(request):
            self._matched.append(request)
            self._answer(request, self._turns[found[0]], found[1])
        elif not self._is_for_another_unit(request):
            self._unmatched.append(request)
            self._answer(request, self._default_turns, whole(request))

    def _is_for_another_unit(self, frame: bytes) -> bool:
        """Only on a bus can there be another. Elsewhere, the program has the address wrong."""
        is_another = self._modbus_server and self._modbus_server.is_for_another(frame)
        return bool(is_another and self.port.status()["wiring"].startswith("rs485"))

    def _complaints(self) -> list[str]:
        unmatched = self._unanswered()[self._unmatched_before :]
        if not self._framed:
            unmatched = [request for request in unmatched if request.strip(b"\r\n")]
        unused = (
            turns.unused()
            for request, turns in zip(self._request_table.requests, self._turns, strict=True)
            if getattr(request, "is_expected", True) and not self._cut_short
        )
        return [
            *super()._complaints(),
            *(f"no reply matched {show_bytes(each, _SHOWN)}" for each in dict.fromkeys(unmatched)),
            *filter(None, unused),
        ]

    def _unanswered(self) -> list[bytes]:
        """For the report of a failed test: the unmatched requests, and input that is no request."""
        rest = bytes(self._skipped_noise + self._uncut_input.data)
        return list.copy(self._unmatched) + ([rest] if rest and self._expects_requests() else [])


@lru_cache(maxsize=4096)  # a search makes the same responder again for each of its cases
def _sought_exactly(request: bytes) -> Sought:
    return Sought(re.compile(re.escape(request)))
