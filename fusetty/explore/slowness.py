"""The cases of `slow`, which have to stay within what the program waits.

A run with the message held back shows how long that is. It may look longer than it is, as when the
program rests after a timeout, so a delay counts as harmless only once it has been seen to be.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from fusetty.explore.case import Case
from fusetty.explore.outcome import Outcome
from fusetty.explore.planning import case_of
from fusetty.explore.record import Record
from fusetty.explore.target import Target
from fusetty.model.disturbances.conversation import Message
from fusetty.model.disturbances.late import Late
from fusetty.model.disturbances.slow import Slow
from fusetty.model.disturbances.split import PAUSE

_MESSAGES = 8  # of a block that are tried
_SHARE = 0.4  # of the program's wait, by when the whole message has come
_SHORTEST, _LONGEST = 0.002, 5.0  # seconds of delay
_ABOUT = 0.9  # of a time, which then counts as the same
_MOST_PIECES = 32


class _Wait(NamedTuple):
    """Seconds from when the message was due."""

    to_next_request: float  # or to the block's end, if there was none
    to_the_end: float

    @classmethod
    def of(cls, record: Record) -> "_Wait":
        due, request = record.strikes[0], record.next_request()
        return cls((request.start if request else record.end) - due, record.end - due)


class Slowness:
    """For one block. Run the `probes`, and then what `after` gives, until it gives nothing."""

    def __init__(self, target: Target, block: int) -> None:
        self._target, self._block = target, block
        self._in_silence: dict[int, _Wait] = {}  # by place
        self._sleeps: set[int] = set()
        firsts = {each.data: each for each in reversed(target.conversation.going("rx"))}
        self._places = sorted(each.at for each in firsts.values())[:_MESSAGES]

    def probes(self) -> Iterator[Case]:
        """A case of `late` for each message. One that is run anyway serves as well."""
        until = "request" if self._target.scope.whole_run else None
        for place in self._places:
            yield replace(case_of(Late(place, until), self._target, self._block), is_probe=True)

    def after(self, case: Case, outcome: Outcome) -> tuple[list[Case], bool]:
        """The cases that follow from a run, and whether that run itself counts."""
        (disturbance, message), record = case.faults[0], outcome.record
        if case.block != self._block or case.faults[1:] or not record.has_struck:
            return [], True
        if isinstance(disturbance, Late) and message.at in self._places:
            wait = self._in_silence[message.at] = _Wait.of(record)
            delay = _SHARE * wait.to_next_request - _time_on_the_wire(record, message)
            return [self._late_by(message, delay)], True
        if not isinstance(disturbance, Slow) or disturbance.pieces or outcome.problem:
            return [], True
        if message.at in self._sleeps or message.at not in self._in_silence:
            return [], True
        return self._after_a_late_start(disturbance, message, outcome)

    def _after_a_late_start(
        self, slow: Slow, message: Message, outcome: Outcome
    ) -> tuple[list[Case], bool]:
        record, silent = outcome.record, self._in_silence[message.at]
        wait = _Wait.of(record)
        waited_as_long = wait.to_next_request >= _ABOUT * silent.to_next_request
        if outcome.is_right and waited_as_long and _slept(record, slow, message, silent):
            # It has no patience of its own: it looks once, whether or not the reply has come.
            self._sleeps.add(message.at)
            return [self._late_by(message, 1.25 * silent.to_next_request)], False
        if outcome.is_right and record.slept > slow.seconds + _time_on_the_wire(record, message):
            self._sleeps.add(message.at)  # another thread may have read it, but the call slept on
            return [self._late_by(message, 1.5 * record.slept)], False
        asked_again = len(record.sent()) > sum(
            len(each.data) for each in self._target.conversation.going("tx")
        )
        if outcome.is_right and not asked_again:
            return list(self._within(slow.seconds, message, record)), True
        if outcome.is_right or waited_as_long or wait.to_the_end >= _ABOUT * silent.to_the_end:
            is_worth_it = slow.seconds > _SHORTEST
            return [self._late_by(message, slow.seconds / 4)] * is_worth_it, False
        return [], True

    def _within(self, seconds: float, message: Message, record: Record) -> Iterator[Case]:
        """Other ways to be no later than a start that the program has been seen to wait for."""
        size, conversation = len(message.data), self._target.conversation
        pieces = min(size, _MOST_PIECES, int(seconds / PAUSE) + 1)
        if pieces > 1:
            yield self._case(Slow(message.at, size, PAUSE, pieces))
        pairs = itertools.pairwise(conversation.messages)
        after = next((second for first, second in pairs if first == message), None)
        if after and after.direction == "rx":
            both = message._replace(data=message.data + after.data)
            if 0 < _time_on_the_wire(record, both) <= seconds:
                yield self._case(Slow(message.at, len(both.data), 0, 1))

    def _late_by(self, message: Message, seconds: float) -> Case:
        seconds = float(f"{min(max(seconds, _SHORTEST), 9999):.2g}")
        if message.at not in self._sleeps:
            seconds = min(seconds, _LONGEST)
        return self._case(Slow(message.at, seconds=seconds))

    def _case(self, slow: Slow) -> Case:
        return case_of(slow, self._target, self._block)


def _slept(record: Record, slow: Slow, message: Message, silent: _Wait) -> bool:
    """Whether the whole message lay unread until the moment at which the program gives up."""
    had_come = slow.seconds + _time_on_the_wire(record, message)
    if record.first_read is None:
        return False
    read = record.first_read - record.strikes[0]
    is_then = _ABOUT * silent.to_next_request <= read <= silent.to_next_request / _ABOUT
    return is_then and read > had_come + _SHORTEST


def _time_on_the_wire(record: Record, message: Message) -> float:
    """From its start to its end, as the device sent it. It is nothing if the run never saw both."""
    count = 0
    for turn in record.turns:
        count += len(turn.data) * (turn.direction == "rx")
        if count >= message.end:
            return max(0, turn.end - record.strikes[0])
    return 0
