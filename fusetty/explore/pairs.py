"""Second faults, placed in what the program does only because of a first."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from fusetty.explore.case import Case, Fault
from fusetty.explore.outcome import Outcome
from fusetty.explore.planning import cases_in
from fusetty.explore.record import Record
from fusetty.explore.target import Target
from fusetty.explore.traffic import labelled
from fusetty.model.disturbances.conversation import Message, Surprise
from fusetty.model.disturbances.disturbance import Disturbance
from fusetty.model.disturbances.of_device import OfDevice
from fusetty.model.text import is_text

_NEVER = ("adapter", "checksum", "length", "meanwhile", "preempt", "signal", "slow")
_NEVER_FIRST, _NEVER_SECOND = (*_NEVER, "cancel"), (*_NEVER, "midstream")
_MESSAGES = 6  # of a recovery that are tried
_TEXT_PAUSE = 0.05  # seconds; text is written in pieces


class Pairs:
    """For one block. First faults that are alike, and lead to the same recovery, share pairs."""

    def __init__(self, target: Target, block: int) -> None:
        self._target, self._block = target, block
        self._seen: set[object] = set()

    def after(self, case: Case, outcome: Outcome) -> list[Case]:
        """The pairs that begin with a case which the program has survived, or a probe for them."""
        first, record = case.faults[0], outcome.record
        if case.block != self._block or case.faults[1:] or case.kind in _NEVER_FIRST:
            return []
        if outcome.problem or not record.has_struck or first.disturbance.lasts():
            return []
        messages = tuple(
            labelled(_made_whole(_joined(record), self._target.conversation.going("rx")))
        )
        rest = () if case.lingers else self._target.conversation.messages
        recovery = _recovery(first, messages, rest)
        said = tuple((message.direction, message.data) for message in recovery)
        likeness = first.disturbance.family, said, case.lingers
        if likeness in self._seen:
            return []
        if not recovery:
            if case.kind != "unplug" or case.lingers or self._target.scope.whole_run:
                return []
            self._seen.add(likeness)  # it may reconnect by itself, once the call has failed
            return [replace(case, is_probe=True, lingers=True)]
        self._seen.add(likeness)
        seconds = self._second_faults(messages, recovery, record.surprises)
        if case.lingers:
            seconds = (each for each in seconds if _suits_a_reconnect(each.disturbance))
        pair = replace(case, is_harmless=False, is_probe=False, may_be_first=False)
        return [replace(pair, faults=(first, each)) for each in seconds]

    def _second_faults(
        self, run: Sequence[Message], recovery: Sequence[Message], surprises: Sequence[Surprise]
    ) -> Iterator[Fault]:
        """One of each kind in each message, and all that the far end offers there."""
        target = self._target
        kinds = [kind for kind in target.scope.kinds if kind not in _NEVER_SECOND]
        prompts = [message for message in run if message.direction == "tx"] or run
        turns = {number for number, message in enumerate(prompts) if message in recovery}
        conversation = replace(
            target.conversation,
            messages=tuple(recovery),
            others=(*target.conversation.others, *target.exchanges),
            surprises=tuple(each for each in surprises if each.at in turns),
        )
        choices: dict[object, list[Fault]] = {}
        for case in cases_in(replace(target, conversation=conversation), kinds):
            disturbance, message = fault = case.faults[0]
            if isinstance(disturbance, OfDevice):
                choices[disturbance.id] = [fault]
            elif disturbance.at is not None:
                choices.setdefault((_form(disturbance), message), []).append(fault)
        return (faults[(len(faults) - 1) // 2] for faults in choices.values())


def _suits_a_reconnect(disturbance: Disturbance) -> bool:
    """These are few, since each run waits long for a program that is left to itself."""
    return disturbance.name in ("unplug", "lost") and not disturbance.lasts()


def _form(disturbance: Disturbance) -> tuple[str, bool]:
    return disturbance.name, disturbance.lasts()


def _joined(record: Record) -> list[tuple[str, bytes]]:
    """The turns, cut as the messages of a clean run are."""
    turns: list[tuple[str, bytes]] = []
    for last, turn in zip((None, *record.turns), record.turns, strict=False):
        goes_on = last and last.direction == turn.direction and turn.start < last.end + _TEXT_PAUSE
        if goes_on and is_text(turns[-1][1][-32:]):
            turns[-1] = turn.direction, turns[-1][1] + turn.data
        else:
            turns.append((turn.direction, turn.data))
    return turns


def _made_whole(
    turns: list[tuple[str, bytes]], usual: Sequence[Message]
) -> list[tuple[str, bytes]]:
    """The block may have ended in the middle of a reply, which would then seem a new one."""
    if not turns or turns[-1][0] == "tx":
        return turns
    begun = turns[-1][1]
    wholes = (message.data for message in usual if message.data.startswith(begun))
    return [*turns[:-1], ("rx", min(wholes, key=len, default=begun))]


def _recovery(first: Fault, run: Sequence[Message], clean: Sequence[Message]) -> Sequence[Message]:
    """What follows the struck message, less the exchanges with which a clean run ends too."""
    if isinstance(first.disturbance, OfDevice):
        pairs = enumerate(zip(run, clean, strict=False))
        struck = next((n for n, (a, b) in pairs if a.data != b.data), min(len(run), len(clean)) - 1)
    elif first.disturbance.at is None:
        struck = -1
    else:
        way, place = first.disturbance.direction, first.disturbance.at
        struck = next(
            (n for n, m in enumerate(run) if m.direction == way and m.end > place), len(run)
        )
    ours, usual = list(run[struck + 1 :]), list(clean[struck + 1 :])
    while ours and usual and ours[-1].data == usual[-1].data:
        del ours[-1], usual[-1]
    end = struck + 1 + len(ours)
    if ours and ours[-1].direction == "tx":  # the reply to a retry belongs to it
        ours += [message for message in run[end : end + 1] if message.direction == "rx"]
    return ours[:_MESSAGES]
