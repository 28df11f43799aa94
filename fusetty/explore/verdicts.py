"""What an outcome means, in the light of its case and of what crossed the wire."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

from fusetty.explore.case import Case
from fusetty.explore.outcome import WRONG_RESULTS, Outcome, Problem
from fusetty.explore.record import Record
from fusetty.explore.target import Target
from fusetty.explore.traffic import exchanges, exchanges_in, is_flush_late, sent_in
from fusetty.model.disturbances.conversation import Exchange
from fusetty.model.disturbances.disturbance import Holding
from fusetty.model.disturbances.duplicate import Duplicate
from fusetty.model.disturbances.lost import Lost
from fusetty.model.disturbances.midstream import Midstream

NOT_REACHED = "that was before the disturbance"
UNREPEATED = "it passed, or failed in another way, when it was run again"
OUT_OF_STEP = (
    "the far end answers in turn, and a retry or a lost request had put it out of step; "
    "have it answer each request by what it asks"
)
NEVER_ACTED = "the test counts on the device having acted on a request that it never got"
_OF_VALUES = (*WRONG_RESULTS, Problem.NO_RECOVERY, Problem.GAVE_UP)
_CHANGE_THE_REPLY = {"garbled", "rare", "reboot", "unsolicited", "meanwhile"}
_MANY_COPIES = 999


def judged(case: Case, outcome: Outcome, target: Target) -> Outcome:
    """An error after a harmless case is a failure. A failure that we may have caused is doubted."""
    has_struck = outcome.record.has_struck or case.adapter  # which is there before the block
    if outcome.excuse and not outcome.problem and case.is_harmless and has_struck:
        is_whole = case.kind != "midstream"
        well = "the whole of every message came intact" if is_whole else "the line was well"
        effect = f"it gave up ({outcome.excuse}), although {well}"
        outcome = replace(outcome, problem=Problem.GAVE_UP, effect=effect)
    if outcome.problem and not outcome.doubt:
        outcome.doubt = _doubt(case, outcome, target)
    return outcome


def control_for(case: Case, outcome: Outcome) -> Case | None:
    """A case that clears the program of this failure, if the program gets it right.

    What is held until the next request comes too late for a program that reads old input away
    first. Such a program shows itself by surviving a reply with many copies behind it.
    """
    disturbance, message = case.faults[-1]
    is_held = isinstance(disturbance, Holding) and disturbance.until
    if not (is_held and outcome.problem in _OF_VALUES and outcome.record.next_request()):
        return None
    copies = Duplicate(message.at, len(message.data), _MANY_COPIES)
    return replace(case.with_disturbance(copies, -1), is_probe=True)


def without_the_fragment(case: Case) -> Case | None:
    """For a start in the middle of a message, the case in which all of that message is missed."""
    if case.kind != "midstream" or not case.is_harmless or _misses_it_all(case):
        return None
    return replace(case.with_disturbance(Lost(0, case.faults[0].message.end)), is_probe=True)


def _misses_it_all(case: Case) -> bool:
    disturbance, message = case.faults[0]
    return isinstance(disturbance, Midstream) and disturbance.size == len(message.data)


def waits_for_the_next(case: Case, control: Outcome) -> bool:
    """Whether the device then says more unasked, and in time. If not, an error is in order."""
    unasked = itertools.takewhile(lambda turn: turn.direction == "rx", control.record.turns)
    return control.is_right and sum(len(turn.data) for turn in unasked) > case.faults[0].message.end


def _doubt(case: Case, outcome: Outcome, target: Target) -> str:
    record = outcome.record
    if not (record.has_struck or case.adapter):
        return NOT_REACHED
    events = record.events[record.began :]
    if events and _misses_it_all(case) and not is_flush_late(events, record.flushed_at):
        return UNREPEATED  # it was a busy machine that made the clean run's flush late
    if outcome.problem not in _OF_VALUES or case.adapter:
        return ""
    if target.script is not None and _has_left_the_script(case, record, target.script):
        return OUT_OF_STEP
    kinds, turns = set(case.kinds), ((turn.direction, turn.data) for turn in record.turns)
    if not kinds & _CHANGE_THE_REPLY and is_out_of_step(target.exchanges, exchanges(turns)):
        return OUT_OF_STEP
    changed = _changed_answer(exchanges_in(record.after_the_block()), target.later)
    if not changed or outcome.problem is not Problem.NO_RECOVERY or "reboot" in kinds:
        return ""
    if "garbled" in kinds:
        return NEVER_ACTED if outcome.excuse else ""
    was_meant_for_another_turn = changed in (*target.exchanges, *target.later)
    return OUT_OF_STEP if outcome.excuse and was_meant_for_another_turn else ""


def _has_left_the_script(case: Case, record: Record, script: bytes) -> bool:
    if "garbled" in case.kinds or ("unplug" in case.kinds and case.replug):
        return True
    return not script.startswith(record.sent() + sent_in(record.after_the_block()))


def _changed_answer(later: Sequence[Exchange], clean: Sequence[Exchange]) -> Exchange | None:
    """The first in which the device itself answered a request otherwise than in the clean run."""
    pairs = zip(later, clean, strict=False)
    return next((a for a, b in pairs if a.request == b.request and a.reply != b.reply), None)


def is_out_of_step(clean: Sequence[Exchange], disturbed: Sequence[Exchange]) -> bool:
    """Whether a retry got an answer that the far end had meant for a later request."""
    for index, (earlier, retry) in enumerate(itertools.pairwise(disturbed), 1):
        # The block may have ended in the middle of a reply, or the device may have said more.
        is_same = earlier.reply in retry.reply or retry.reply in earlier.reply
        if retry.request == earlier.request and not is_same:
            return len(disturbed) > len(clean) or retry != clean[index]
    return False
