"""A description at work: the state of one device, and the replies that show and change it."""

import itertools
import re
from collections.abc import Iterator
from functools import partial
from typing import Any

from fusetty.far_ends.far_end import FarEnd
from fusetty.far_ends.periodic import Periodic
from fusetty.far_ends.replies import Item, Lazy, OneOf, data_in, describe_reply, items_of
from fusetty.far_ends.responder.file.description import Description, Rule, Stream
from fusetty.far_ends.responder.file.patterns import Asked
from fusetty.far_ends.responder.file.steps import Action, Assignment, Script
from fusetty.far_ends.responder.file.template import Template
from fusetty.far_ends.responder.file.values import Value, Values, initial_values
from fusetty.far_ends.responder.modbus.rtu import LEAST_SILENCE
from fusetty.far_ends.responder.modbus.unit import TABLES, ModbusUnit
from fusetty.far_ends.responder.requests import Matcher

__tracebackhide__ = True

_UNASKED = Asked()


class Device:
    """Make a Responder with its `replies()` and `options()`, and set `far_end` to that."""

    far_end: FarEnd

    def __init__(self, description: Description) -> None:
        self._description = description
        self.values = Values(description.values, self._values_changed)
        self.units = {at: ModbusUnit(at, **given) for at, given in description.units.items()}
        self._is_streaming = False
        self._streams: dict[int, Periodic] = {}  # those that run, by their place in the file

    def replies(self) -> dict[bytes | Matcher, Any]:
        replies: dict[bytes | Matcher, Any] = {}
        for rule in self._description.rules:
            is_exact = isinstance(rule.request, bytes) and not rule.when
            request: Any = rule.request if is_exact else _RuleMatcher(rule, self.values)
            replies[request] = [partial(self._answer, turn, rule.rare) for turn in rule.turns]
            if rule.error is not None:
                refused = _RuleMatcher(rule, self.values, is_in_range=False)
                replies[refused] = partial(self._refuse, rule.error)
        return replies

    def options(self) -> dict[str, Any]:
        file = self._description
        return {
            "terminator": file.terminator,
            "silence": file.silence or (LEAST_SILENCE if self.units else None),
            "frame": file.frame and file.frame.length,
            "format": file.format,
            "default": file.default and partial(self._answer, file.default, []),
            "greeting": file.greeting and _Reply(self, file.greeting),
            "unsolicited": [_Reply(self, script) for script in file.unsolicited],
            "reboot": file.reboot and _Reply(self, (Action.RESET, *file.reboot)),
        }

    def set_streaming(self, on: bool) -> None:
        """Streams run only while a program has the port set up: before that, it would echo them."""
        self._is_streaming = on
        self._adjust_streams()

    def _answer(self, script: Script, rare: list[Script], match: re.Match[bytes] | Asked) -> Any:
        asked = match if isinstance(match, Asked) else Asked([match[0]])
        usual = _Reply(self, (Assignment(asked.values), *script), asked)
        return OneOf(usual, *(_Reply(self, each, asked) for each in rare)) if rare else usual

    def _refuse(self, script: Script, asked: Asked) -> Lazy:
        """It may show the values that were in range, such as the number of the request."""
        declared = self._description.values
        valid = {name: new for name, new in asked.values.items() if declared[name].allows(new)}
        return _Reply(self, script, asked._replace(values=valid))

    def _values_changed(self) -> None:
        if self._description.streams:  # a test may change one from its own thread
            self.far_end.call_later(0, self._adjust_streams)

    def _adjust_streams(self) -> None:
        for index, stream in enumerate(self._description.streams):
            should_run = self._is_streaming and self.values._are(stream.when)
            if should_run and index not in self._streams:
                send = partial(self._next_turn, stream, itertools.cycle(stream.turns))
                self._streams[index] = self.far_end.every(stream.period, send)
            elif not should_run and index in self._streams:
                self._streams.pop(index).stop()

    def _next_turn(self, stream: Stream, turns: Iterator[Script]) -> Any:
        if self.values._are(stream.when):
            return self._answer(next(turns), stream.rare, _UNASKED)
        return None

    def _play(self, script: Script, asked: Asked, for_real: bool) -> list[Item]:
        """Only `for_real` does it change the device."""
        items: list[Item] = []
        shown = self.values._present | dict(asked.values)
        changes: dict[str, Value] = {}
        for step in script:
            if isinstance(step, Template):
                items += items_of(step.fill(shown | changes, asked.groups), "a reply")
            elif isinstance(step, Assignment):
                changes |= step.values
            elif step is Action.RESET:
                changes |= initial_values(self._description.values)
            elif step is Action.BREAK:
                items.append({"error": "break"})
            elif isinstance(step, Action):
                port = self.far_end.port
                items.append(port.unplug if step is Action.UNPLUG else port.plug)
            else:
                items.append(step)
        if for_real:
            self.values._update(changes)
            if Action.RESET in script:
                self._reset_units()
        return items

    def _reset_units(self) -> None:
        for address, unit in self.units.items():
            for name in TABLES:
                getattr(unit, name).update(self._description.units[address].get(name, {}))


class _Reply(Lazy):
    def __init__(self, device: Device, script: Script, asked: Asked = _UNASKED) -> None:
        self._play = partial(device._play, script, asked)

    def items(self) -> list[Item]:
        return self._play(for_real=True)

    def describe(self) -> str | None:
        items = self._play(for_real=False)
        return describe_reply(data_in(items)) if data_in(items) or not items else None


class _RuleMatcher(Matcher):
    """A rule has one of these for the requests that it accepts, and one for its `error`."""

    def __init__(self, rule: Rule, values: Values, is_in_range: bool = True) -> None:
        self._rule, self._values, self._is_in_range = rule, values, is_in_range
        self.is_expected = is_in_range

    def __repr__(self) -> str:
        return self._rule.name

    def fullmatch(self, request: bytes) -> Asked | None:
        wanted = self._rule.request
        if not self._values._are(self._rule.when):
            return None
        if isinstance(wanted, bytes):
            return Asked([request]) if request == wanted else None
        asked = wanted.match(request)
        return asked if asked and asked.is_in_range == self._is_in_range else None
