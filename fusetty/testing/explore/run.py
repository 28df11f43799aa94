"""What all runs of a test share, and what the first one hands on to the rest."""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from fusetty.client.port import Port
from fusetty.errors import Error
from fusetty.explore.outcome import Outcome, Problem
from fusetty.explore.target import Target
from fusetty.explore.wiretap import Wiretap
from fusetty.far_ends.far_end import FarEnd
from fusetty.testing.explore import errors
from fusetty.testing.explore.block import Block
from fusetty.testing.explore.deaths import Deaths
from fusetty.testing.explore.leftovers import Leftovers
from fusetty.testing.explore.options import Defaults, Options
from fusetty.testing.explore.returns import Returns

__tracebackhide__ = True

_OF_ONE_ADAPTER = ("adapter", "profile", "usb", "firmware")


@dataclass
class CleanBlock:
    """What the clean run learnt of one block."""

    options: Options
    target: Target
    port: int  # which of the test's ports, in the order in which it came by them
    added_as: int | None  # which of those that the test made, if it may be given another adapter
    sent: int  # how many bytes the program sent in it
    turns: list[list[int]]  # how far each far end's lists of replies had got at its end
    has_rivals: bool  # other ports had a conversation of their own


@dataclass
class Baseline:
    """What the clean run learnt, and what the runs since then have added."""

    defaults: Defaults
    is_simulated: bool = False
    blocks: list[CleanBlock] = field(default_factory=list)
    seconds_before: float = 0  # until the first block
    seconds: float = 0  # from there on
    cost: float = 0  # of those, in processor time
    threads_left: int = 0
    ports_left: int = 0
    leaves_a_port_to_collect: bool = False
    deaths: set[type] = field(default_factory=set)
    known_hangs: set[str] = field(default_factory=set)


class Run:
    """The value of the `explore` fixture. Call it for a block."""

    def __init__(self, baseline: Baseline, is_traced: bool = True) -> None:
        self._baseline, self._is_traced = baseline, is_traced
        self._taps: dict[int, Wiretap] = {}
        self._paths: set[str] = set()
        self._added: list[str] = []  # the paths of the ports that the test has made
        self._pinned: set[str] = set()  # those of them whose adapter the test has chosen
        self._far_ends: list[FarEnd] = []
        self._entered, self._is_inside = 0, False
        self.leftovers, self.deaths, self.returns = Leftovers(self._paths), Deaths(), Returns()
        self.failure: Outcome | None = None
        self.is_disturbed = False

    def __call__(self, *may_raise: Any, **options: Any) -> Block:
        return Block(self, Options(self._baseline.defaults, *may_raise, **options))

    def note(self, event: str, subject: Any) -> None:
        """See observers.py."""
        if event == "unmount":
            for tap in self._taps.values():
                tap.record()
        elif event == "adding":
            for path, keys in subject.items():
                self._shape_port(len(self._added), keys)
                self._added.append(path)
                if any(keys.get(name) for name in _OF_ONE_ADAPTER):
                    self._pinned.add(path)
        elif event == "port":
            self._note_port(subject)
        elif event == "far end" and subject not in self._far_ends:
            self._note_port(subject.port)
            self._far_ends.append(subject)
            for tap in self._taps.values():
                _introduce(tap, subject)

    def enter(self, block: Block) -> Iterator[float]:
        """See Host."""
        if self._is_inside:
            raise Error("one explore() block is inside another; put them one after the other")
        self.leftovers.watch_pyserial()
        yield from self._enter(block, self._entered)
        self._entered, self._is_inside = self._entered + 1, True

    def leave(self, block: Block, error: BaseException | None) -> Iterator[float]:
        """See Host."""
        self._is_inside = False
        yield from self._leave(block, self._entered - 1, error)

    def note_phase(self, when: str, error: BaseException | None) -> None:
        """pytest's set-up, call or teardown has ended, perhaps with an exception."""
        if error and not self.failure:
            place, details = errors.where(error)
            self.failure = Outcome(Problem.EXCEPTION, place, "the test failed", details)

    def start_watching(self) -> None:
        """The set-up is about to begin."""

    def stop_watching(self) -> None:
        """Time that passes from now on is no hang."""

    def finish(self) -> None:
        """The fixtures have been torn down."""
        self.leftovers.close()
        for tap in self._taps.values():
            tap.close()

    def _note_port(self, port: Port) -> None:
        if port.path not in self._paths:
            number = len(self._paths)
            self._paths.add(port.path)
            if self._wants_tap(number):
                with contextlib.suppress(Error, OSError):  # it has been removed
                    self._taps[number] = Wiretap(port, traced=self._is_traced)
                    for far_end in self._far_ends:
                        _introduce(self._taps[number], far_end)

    def _shape_port(self, number: int, keys: dict[str, object]) -> None:
        pass

    def _wants_tap(self, port: int) -> bool:
        return False

    def _enter(self, block: Block, number: int) -> Iterator[float]:
        yield from ()

    def _leave(self, block: Block, number: int, error: BaseException | None) -> Iterator[float]:
        yield from ()


def _introduce(tap: Wiretap, far_end: FarEnd) -> None:
    """If it works that port, or one across its cable."""
    ours, theirs = tap.port, far_end.port
    with contextlib.suppress(Error, OSError):
        if ours.path == theirs.path or (
            ours._mount == theirs._mount
            and theirs.name in re.split(r"[\s,]+", ours.status()["wiring"])
        ):
            tap.far_ends.append(far_end)
