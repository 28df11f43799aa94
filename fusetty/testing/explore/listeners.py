"""Checks of a driver that listens in the background, whose faults no call of the test shows."""

import gc
import sys
import threading
import time
from collections.abc import Generator, Iterator

from fusetty.explore.case import Case
from fusetty.explore.outcome import Outcome, Problem
from fusetty.explore.wiretap import Wiretap
from fusetty.model.disturbances.babble import Babble
from fusetty.testing.explore.stacks import of_thread
from fusetty.testing.explore.watchdog import Watchdog

LONGEST_FLOOD = 3.0  # seconds
_PIECE = 2048  # bytes; every adapter holds that many
_ENOUGH = 160 * 1024  # bytes; well past the 64 KiB at which generous drivers stop
_DEAREST = 1.5  # seconds of processor time; it must not look like a spin
_FIRST_LOOK, _LAST_LOOK = 0.001, 0.2  # seconds between looks at whether a piece has been read
_BUSY_LOOKS = (0.05, *[0.5] * 20)  # seconds


def while_busy(watchdog: Watchdog) -> Iterator[float]:
    """After an unplug, a reader that takes end of file for no data spins. Let it be caught."""
    watchdog.cause = "busy after an unplug"  # an event loop is at another place each time
    for seconds in _BUSY_LOOKS:
        began = time.process_time()
        yield seconds
        if watchdog.outcome:
            return
        if time.process_time() - began < seconds / 2:
            break
    watchdog.cause = ""


def filler_of(case: Case | None) -> bytes:
    """The byte to flood with, for the one case of babble that goes on into a flood."""
    first, *more = case.disturbances if case else [None]
    if isinstance(first, Babble) and not (first.at or first.data[1:] or more):
        return first.data
    return b""


def flood(tap: Wiretap, filler: bytes) -> Generator[float, None, Outcome | None]:
    """Send more of that byte for as long as the driver keeps it all. Yields the times to sleep."""
    sent, kept, waited, began = 0, 0, 0.0, time.process_time()
    piece, next_count = filler, _PIECE  # one byte shows whether anybody reads
    while sent < _ENOUGH and waited < LONGEST_FLOOD - 1 and time.process_time() - began < _DEAREST:
        tap.give(piece)
        pause = _FIRST_LOOK
        while True:
            yield pause
            waited += pause
            if not tap.port.status()["queues"]["input"]:
                break
            if (pause := 2 * pause) > _LAST_LOOK:
                return None
        sent, piece = sent + len(piece), filler * _PIECE
        if sent >= next_count:
            # The test may have data of its own that is full of that byte, but that does not grow.
            before, kept = kept, _most_kept(filler, sent)
            if kept < sent or kept <= before:
                return None
            next_count *= 8
    if sent < _ENOUGH or _most_kept(filler, sent) < sent:
        return None
    effect = f"the driver kept them all in a buffer, which grew past {_ENOUGH // 1024} KiB"
    return Outcome(Problem.GROWTH, effect=effect)


def _most_kept(filler: bytes, at_least: int) -> int:
    """How often that byte is in the one string or buffer of this process that has it most."""
    found = gc.get_referents(*gc.get_objects())
    for thread in sys._current_frames().keys() - {threading.get_ident()}:
        found += (each for frame, _ in of_thread(thread) for each in frame.f_locals.values())
    # The collector does not list a dictionary that holds only strings.
    found += gc.get_referents(*(d for d in found if type(d) is dict and not gc.is_tracked(d)))
    counts = (
        each.count(filler.decode("latin-1")) if type(each) is str else each.count(filler)
        for each in found
        if type(each) in (bytes, bytearray, str) and len(each) >= at_least
    )
    return max(counts, default=0)
