"""What all runs of a test share, and what the first one hands on to the rest."""

import contextlib
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from fusetty.errors import Error
from fusetty.explore.search import Outcome, Problem
from fusetty.explore.tap import Tap
from fusetty.model.disturbances.conversation import Conversation, Exchange
from fusetty.testing.explore import leftovers, stacks
from fusetty.testing.explore.block import Block
from fusetty.testing.explore.options import Options

__tracebackhide__ = True

QUIET = 0.05  # seconds of silence, beyond the slowest reply, that end a block
ROUNDS_OF_A_STREAM = 4  # of waiting for that silence, from a device that never falls silent
NOT_REACHED = "that was before the disturbance"


@dataclass
class Target:
    """What the clean run learnt of one block."""

    options: Options
    port: int  # which of the test's ports, in the order of their making
    conversation: Conversation
    exchanges: list[Exchange]
    slowest_reply: float
    is_stream: bool
    sent: bytes  # by the program, from the block's start on
    answers_in_turn: bool  # the far end's reply depends on what it has been sent before
    has_rivals: bool  # other ports had a conversation of their own


@dataclass
class Baseline:
    """What the clean run learnt, and what the runs since then have added."""

    is_simulated: bool = False
    targets: list[Target] = field(default_factory=list)
    seconds: float = 0  # from the first block on
    cost: float = 0  # in processor time
    threads_left: int = 0
    ports_left: int = 0
    thread_errors: set[type] = field(default_factory=set)
    known_hangs: set[str] = field(default_factory=set)


class Run:
    """The value of the `explore` fixture. Call it for a block."""

    def __init__(self, baseline: Baseline) -> None:
        self._baseline, self._leftovers = baseline, leftovers.Leftovers()
        self._taps: dict[int, Tap] = {}
        self._paths: set[str] = set()
        self._entered, self._is_inside = 0, False
        self._thread_errors: list[BaseException] = []
        self.outcome: Outcome | None = None
        self.is_disturbed = False

    def __call__(self, *may_raise: Any, **options: Any) -> Block:
        return Block(self, Options(*may_raise, **options))

    def note(self, event: str, subject: Any) -> None:
        """See observers.py."""
        port = subject.port if event == "far end" else subject
        if event == "unmount":
            for tap in self._taps.values():
                tap.catch_up()
        elif event in ("port", "far end") and port.path not in self._paths:
            number = len(self._paths)
            self._paths.add(port.path)
            if self._wants_tap(number):
                with contextlib.suppress(Error, OSError):  # it has been removed
                    self._taps[number] = Tap(port)

    def note_thread_error(self, arguments: threading.ExceptHookArgs) -> None:
        """In place of threading.excepthook."""
        if arguments.exc_value and not isinstance(arguments.exc_value, SystemExit):
            self._thread_errors.append(arguments.exc_value)

    def enter(self, block: Block) -> Iterator[float]:
        """See Host."""
        if self._is_inside:
            raise Error("one explore() block is inside another; put them one after the other")
        yield from self._enter(block, self._entered)
        self._entered, self._is_inside = self._entered + 1, True

    def leave(self, block: Block, error: BaseException | None) -> Iterator[float]:
        """See Host."""
        self._is_inside = False
        yield from self._leave(block, self._entered - 1, error)

    def note_phase(self, when: str, error: BaseException | None, is_far_ends: bool) -> None:
        """pytest's set-up, call or teardown has ended, perhaps with an exception."""
        if error and not self.outcome:
            details = stacks.show(stacks.of_error(error), error)
            self.outcome = Outcome(Problem.EXCEPTION, "", "", details, doubt=NOT_REACHED)

    def stop_watching(self) -> None:
        """Time that passes from now on is no hang."""

    def finish(self) -> None:
        """The fixtures have been torn down."""
        for tap in self._taps.values():
            tap.close()

    def _wants_tap(self, port: int) -> bool:
        return False

    def _enter(self, block: Block, number: int) -> Iterator[float]:
        yield from ()

    def _leave(self, block: Block, number: int, error: BaseException | None) -> Iterator[float]:
        yield from ()
