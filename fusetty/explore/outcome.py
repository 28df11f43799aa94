"""How one run ended."""

import enum
from collections.abc import Sequence
from dataclasses import dataclass, field

from fusetty.explore.record import Record


class Problem(enum.Enum):
    """The ways in which a run can fail."""

    WRONG_VALUE = "wrong value"
    WRONG_OUTPUT = "wrong output"
    FAILED_TEST = "failed test"
    FAILED_CHECK = "failed check"
    NO_RECOVERY = "no recovery"
    GAVE_UP = "gave up"
    HANG = "hang"
    SPIN = "spin"
    GROWTH = "growing buffer"
    CRASH = "crash"
    EXCEPTION = "unexpected exception"
    PORT_LEFT = "port left open"
    THREAD_LEFT = "thread left running"


# These show where a result was checked, and say nothing of where the bug is.
WRONG_RESULTS = (
    *(Problem.WRONG_VALUE, Problem.WRONG_OUTPUT),
    *(Problem.FAILED_TEST, Problem.FAILED_CHECK),
)


@dataclass
class Outcome:
    """With no problem, it is the right value, or else an error that has an `excuse`."""

    problem: Problem | None
    place: str = ""  # in the code, such as "at sensor.py:12"
    effect: str = ""  # the end of a sentence that begins with the disturbance
    details: Sequence[str] = ()  # a traceback, or the output
    advice: str = ""
    cause: str = ""  # equal for the failures of one bug, where the place does not tell
    doubt: str = ""  # why the program may not be to blame
    excuse: str = ""  # the permitted error that ended the block, even if a failure followed
    recovered_in: float | None = None  # seconds
    record: Record = field(default_factory=Record)

    @classmethod
    def right(cls) -> "Outcome":
        """The program gave the right value."""
        return cls(None)

    @classmethod
    def permitted(cls, name: str, place: str = "", details: Sequence[str] = ()) -> "Outcome":
        """It reported an error in a way that the user has allowed. The tally counts the name."""
        return cls(None, place, details=details, excuse=name)

    @property
    def is_right(self) -> bool:
        """Whether there was neither a problem nor an error."""
        return not (self.problem or self.excuse)
