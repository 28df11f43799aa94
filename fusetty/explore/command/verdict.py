"""What the end of a run means."""

import re
import signal
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from fusetty.explore.command.crashes import Crash, crashes_in, lines_of
from fusetty.explore.command.differences import Difference, gist, shortened
from fusetty.explore.outcome import Outcome, Problem
from fusetty.explore.patience import Stuck
from fusetty.explore.reports.wording import duration

_LAST_LINES, _REPORT_LINES = 8, 20
# A shell that has run the program gives these as 128 and the number.
_CRASHES = (signal.SIGILL, signal.SIGABRT, signal.SIGBUS, signal.SIGFPE, signal.SIGSEGV)
_LONG_ENOUGH = 1800  # seconds, after which nobody would want a longer --timeout
_FAILED_TEST = re.compile(
    r"^not ok \d+ (?:- )?([^#]+)"  # bats, node --test, and others that speak TAP
    r"|^test (\S+) \.\.\. FAILED|^\s*--- FAIL: (\S+)|^FAILED (\S+)"  # cargo, go, pytest
    r"|Test +#\d+: (\S+) \.*\*\*\*|^\[  FAILED  \] (\S+\.\S+)"  # ctest, GoogleTest
)
_PASSED_SUITE = re.compile(rb"^(ok 1 |test result: ok|ok +\t|PASS$|100% tests passed)", re.M)


@dataclass(frozen=True)
class Rules:
    """What the user has said about right and wrong. Each is the option of that name."""

    may_raise: Sequence[re.Pattern[str]] = ()
    ok_status: Collection[int] | None = None
    test: bool = False
    check: str | None = None
    signal: int | None = None


@dataclass
class Ending:
    """How one run of a command went."""

    status: int | None  # negative for a signal, and None if it was still running
    output: bytes = b""
    errors: bytes = b""
    stuck: Stuck | None = None
    seconds: float = 0
    outlived_its_block: bool = False  # the disturbed block ended, and the line was well again
    port_is_gone: bool = False
    port_keeper: str = ""  # a child that still had the port open
    check: "Ending | None" = None  # of --check, if it was run

    def failure(self) -> str:
        """What follows "the command", or nothing if it succeeded."""
        if self.stuck is Stuck.SPIN:
            return "went into a busy loop, and did not come out"
        if self.status is None:
            return f"was still waiting {duration(self.seconds)} later"
        if number := self.fatal_signal():
            return f"died of signal {number} ({signal.strsignal(number)})"
        last_words = "".join(f" ({x})" for x in shortened(_not_blank(self.errors)[-1:], 1))
        return f"exited with {self.status}{last_words}" if self.status else ""

    def fatal_signal(self) -> int:
        """The signal that ended it, or 0."""
        status = self.status or 0
        return -status if status < 0 else status - 128 if status - 128 in _CRASHES else 0

    def crashes(self) -> list[Crash]:
        """Standard output counts only if errors may have been sent there."""
        is_redirected = self.status and not self.errors
        return list(crashes_in(lines_of(self.output if is_redirected else self.errors)))

    def is_of_a_suite(self) -> bool:
        """Whether its output is that of a well-known test runner."""
        return bool(_PASSED_SUITE.search(self.output))

    def last_lines(self, with_output: bool = False, most: int = _LAST_LINES) -> list[str]:
        """The end of what it printed, for a report."""
        streams = {"stdout": self.output * with_output, "stderr": self.errors}
        return [
            f"{name}: {line}"
            for name, printed in streams.items()
            for line in shortened(lines_of(printed)[-most:], most)
        ]


class Judge:
    """`after_blocks` is what the clean run printed after each of its blocks, if it has any."""

    def __init__(self, rules: Rules, clean: Ending, after_blocks: Sequence[bytes] = ()) -> None:
        self._rules, self._clean, self._after_blocks = rules, clean, after_blocks
        self._lines = lines_of(clean.output)
        self._usual_words = {*map(gist, self._lines), *map(gist, lines_of(clean.errors))}
        self._usual_crashes = {(crash.name, crash.place) for crash in clean.crashes()}

    def claims_success(self, ending: Ending) -> bool:
        """Whether its status says that it has done its work."""
        return ending.status in (0, self._clean.status) and ending.status is not None

    def outcome(self, ending: Ending, block: int = 0) -> Outcome:
        """Of a run in which that block was disturbed."""
        if failure := self.disaster(ending):
            return failure
        if ending.port_keeper:
            effect = f"the command ended, but its child {ending.port_keeper} kept the port open"
            return Outcome(Problem.PORT_LEFT, "", effect, ending.last_lines())
        if not self.claims_success(ending):
            return self._of_failure(ending)
        if check := ending.check:
            if not check.failure():
                return Outcome.right()
            effect = f"the command exited with {ending.status}, but the check {check.failure()}"
            return Outcome(Problem.FAILED_CHECK, "", effect, check.last_lines(with_output=True))
        if self._rules.test or ending.output == self._clean.output:
            return Outcome.right()
        return self._of_other_output(ending, block)

    def disaster(self, ending: Ending) -> Outcome | None:
        """A hang, a spin or a crash."""
        effect = f"the command {ending.failure()}"
        if ending.stuck is Stuck.SPIN:
            return Outcome(Problem.SPIN, "", effect, ending.last_lines())
        if ending.stuck:
            advice = "If its own timeouts add up to more, give a longer --timeout."
            advice *= ending.seconds < _LONG_ENOUGH
            return Outcome(Problem.HANG, "", effect, ending.last_lines(), advice)
        crashes = self._new_crashes(ending)
        if crash := next((each for each in crashes if not self._permits(each)), None):
            return _of_crash(crash)
        number = ending.fatal_signal()
        is_excused = crashes and number == signal.SIGABRT  # as Rust may end a panic
        is_listed = ending.status in (self._rules.ok_status or ())
        if number and number != self._rules.signal and not (is_excused or is_listed):
            return Outcome(Problem.CRASH, "", effect, ending.last_lines())
        return None

    def is_clean_error(self, ending: Ending) -> bool:
        """Whether its status is one with which it may fail."""
        if self._rules.signal and ending.status in (-self._rules.signal, 128 + self._rules.signal):
            return True
        listed = self._rules.ok_status
        return not self._rules.test if listed is None else ending.status in listed

    def excuse(self, ending: Ending) -> Outcome:
        """A permitted error, under the name by which the tally counts it."""
        titles = [crash.title for crash in self._new_crashes(ending)]
        said = [*_not_blank(ending.output), *_not_blank(ending.errors), *titles]
        unusual = (each for each in map(gist, reversed(said)) if each not in self._usual_words)
        words = next(unusual, "".join(map(gist, _not_blank(ending.errors)[-1:])))
        how = f"signal {ending.fatal_signal()}" if ending.fatal_signal() else ""
        name = ": ".join(filter(None, (how or f"status {ending.status}", words)))
        return Outcome.permitted(name, details=ending.last_lines())

    def _new_crashes(self, ending: Ending) -> list[Crash]:
        # A program that lived on has caught the error. But a test's block ignores its status.
        has_lived_on = not ending.status and not self._after_blocks
        return [
            crash
            for crash in ending.crashes()
            if (crash.name, crash.place) not in self._usual_crashes
            and not (crash.is_fatal and has_lived_on)
            and (not self._rules.test or crash.name.endswith("Sanitizer"))
        ]

    def _permits(self, crash: Crash) -> bool:
        return crash.is_io_error() or any(x.search(crash.title) for x in self._rules.may_raise)

    def _of_failure(self, ending: Ending) -> Outcome:
        if ending.outlived_its_block and ending.port_is_gone and self._rules.test:
            return Outcome.permitted("a failed test, with the port unplugged for good")
        if self._rules.test and not self.is_clean_error(ending):
            return _of_failed_test(ending)
        effect, details = f"the command {ending.failure()}", ending.last_lines()
        if ending.outlived_its_block and not (ending.port_is_gone or self._rules.test):
            effect += " after the block, with the line well again"
            return Outcome(Problem.NO_RECOVERY, "", effect, details)
        if not self.is_clean_error(ending):
            effect += ", which is not in --ok-status"
            return Outcome(Problem.EXCEPTION, "", effect, details, cause=f"status {ending.status}")
        return self.excuse(ending)

    def _of_other_output(self, ending: Ending, block: int) -> Outcome:
        difference = Difference.between(self._lines, lines_of(ending.output))
        is_in_the_block = ending.outlived_its_block and (
            ending.port_is_gone or ending.output.endswith(self._after_blocks[block])
        )
        if is_in_the_block and not difference.has_wrong_data:
            name = next(iter(difference.remarks), "no output from the block")
            return Outcome.permitted(name) if difference.missing else Outcome.right()
        effect = f"the command {difference.clause} and still exited with {ending.status}"
        return Outcome(Problem.WRONG_OUTPUT, "", effect, difference.lines(), cause=difference.cause)


def _of_crash(crash: Crash) -> Outcome:
    is_a_sanitizers = crash.name.endswith("Sanitizer")
    effect = f"{crash.name} found an error" if is_a_sanitizers else f"the command had {crash.name}"
    if " " not in crash.name and not is_a_sanitizers:
        effect = f"the command did not catch {crash.name}"
    advice = "If that is how it reports a failure, give --may-raise a pattern that matches it."
    return Outcome(
        Problem.CRASH,
        crash.place,
        effect,
        shortened(crash.lines, _REPORT_LINES),
        advice * (not is_a_sanitizers),
        cause=f"{crash.name} {crash.place or gist(crash.message)}",
    )


def _of_failed_test(ending: Ending) -> Outcome:
    lines = lines_of(ending.output) + lines_of(ending.errors)
    effect = f"the tests failed, with status {ending.status}"
    failed = [(n, found) for n, line in enumerate(lines) if (found := _FAILED_TEST.search(line))]
    if not failed:
        crash = next(crashes_in(lines), None)
        place, details = crash.place if crash else "", ending.last_lines(with_output=True)
        cause = place or f"status {ending.status}: {''.join(map(gist, details[-1:]))}"
        return Outcome(Problem.FAILED_TEST, place, effect, details, cause=cause)
    names = sorted({found[found.lastindex or 0].strip() for _, found in failed})
    place, details = f"in {', '.join(shortened(names, 3))}", lines[failed[0][0] :]
    return Outcome(Problem.FAILED_TEST, place, effect, shortened(details, _REPORT_LINES))


def _not_blank(printed: bytes) -> list[str]:
    return [line for line in lines_of(printed[-(1 << 16) :]) if line.strip()]
