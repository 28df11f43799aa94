"""A program that never exits, and a command that says whether it is well."""

import os
import time
from collections.abc import Sequence
from dataclasses import dataclass

from fusetty.explore.command.differences import gist
from fusetty.explore.command.processes import Process, threads_of
from fusetty.explore.command.stage import Stage
from fusetty.explore.command.subject import Command, Run
from fusetty.explore.command.verdict import Ending, Rules
from fusetty.explore.outcome import Outcome, Problem
from fusetty.explore.patience import Patience, Stuck
from fusetty.explore.reports.wording import duration
from fusetty.host import clock
from fusetty.host.monotonic import monotonic

RECOVER_WITHIN = 60.0  # seconds
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 2.0  # between two runs of the health command
_STAYS_WELL = 5.0  # seconds; until then it may only be living on what it had heard before
_LONGEST_LISTEN = 15.0  # for a daemon to use the port, if the health command does not make it
_MESSAGE = 0.25  # and then for the rest of that exchange
_STEPS = (1, 2, 5, 10, 20, 30, 60, 120, 300, 600)  # the tally rounds a recovery up to one


@dataclass
class _Course:
    """How the daemon fared in one run."""

    health: Ending  # the latest run of the health command
    has_started: bool = False
    was_unwell: bool = False
    well_after: float | None = None  # seconds from the end of the disturbance


class Daemon(Command):
    """Its block begins once it is well, and holds one run of the health command."""

    def __init__(
        self,
        stage: Stage,
        words: Sequence[str],
        rules: Rules,
        health: str,
        recover_within: float,
    ) -> None:
        super().__init__(stage, words, rules, None)
        self._health, self._limit, self._has_blocks = health, recover_within, True
        self._block_seconds = 0.0

    def _perform(self, run: Run) -> None:
        course = self._course = _Course(Ending(None))
        self._patience = Patience(float("inf"), clock.jumps(), 0, self._cost)
        self._began = monotonic()
        with self._started(run) as process:
            course.has_started = self._await_health(run, process, stays=0) is not None
            if course.has_started:
                course.was_unwell = False
                self._disturb(run, process)
                course.well_after = self._await_health(run, process, stays=_STAYS_WELL)
            run.ending.status = process.wait(0)
            if run.ending.status == 0 and (survivors := process.survivors()):
                run.worked_on = survivors[0].command

    def _disturb(self, run: Run, process: Process) -> None:
        began, heard = monotonic(), self._heard(run)
        run.blocks.begin()
        self._is_well(run)
        if self._targets:
            self._lives_through(self._block_seconds - (monotonic() - began), run, process)
        elif self._heard(run) == heard:
            while self._heard(run) == heard and monotonic() - began < _LONGEST_LISTEN:
                time.sleep(_FIRST_PAUSE / 2)
            time.sleep(_MESSAGE)
            self._block_seconds = monotonic() - began + _MESSAGE
        run.blocks.end()

    def _await_health(self, run: Run, process: Process, stays: float) -> float | None:
        """After how long it was well, if it then stayed so and was hearing the device."""
        began, heard, pause = monotonic(), self._heard(run), _FIRST_PAUSE
        well_since: float | None = None
        while True:
            if not self._is_well(run):
                well_since = None
            elif well_since is None:
                well_since = monotonic()
            is_late = monotonic() - began >= self._limit
            if well_since is None and is_late:
                return None
            is_hearing = not stays or is_late or self._heard(run) > heard
            if well_since is not None and monotonic() - well_since >= stays and is_hearing:
                return well_since - began if self._lives_through(0, run, process) else None
            if not self._lives_through(pause if well_since is None else stays, run, process):
                return None
            pause = min(2 * pause, _LONGEST_PAUSE)

    def _is_well(self, run: Run) -> bool:
        course = self._course
        course.health = self.shell(self._health, run, limit=self._limit)
        course.was_unwell |= course.health.status != 0
        return course.health.status == 0

    def _lives_through(self, seconds: float, run: Run, process: Process) -> bool:
        if run.ending.stuck or process.wait(max(0, seconds)) is not None:
            return False
        waited, helpers = monotonic() - self._began, threads_of(os.getpid())
        if seconds > 0 and self._patience.look(waited, process.threads(), helpers) is Stuck.SPIN:
            run.ending.stuck = Stuck.SPIN
        return not run.ending.stuck

    def _heard(self, run: Run) -> int:
        status = run.scene.port.status()
        return int(status["counters"]["rx"] - status["queues"]["input"])

    def _outcome(self, run: Run) -> Outcome:
        ending, course = run.ending, self._course
        if disaster := self._judge.disaster(ending):
            return disaster
        if ending.status is not None:
            if ending.status in (self._rules.ok_status or ()):
                return self._judge.excuse(ending)
            effect = f"the daemon {(ending.failure() or 'exited with 0')}"
            advice = "If something restarts it, give that status to --ok-status."
            return Outcome(
                Problem.NO_RECOVERY, "", effect, ending.last_lines(), advice, gist(effect)
            )
        if course.well_after is None:
            details = [*ending.last_lines(), f"The health command {course.health.failure()}."]
            effect = f"the daemon was not well {duration(self._limit)} later"
            advice = "If it needs longer, give --recover-within."
            return Outcome(Problem.NO_RECOVERY, "", effect, details, advice)
        if not (course.was_unwell and run.case):
            return Outcome(None, recovered_in=course.well_after)
        bound = next((step for step in _STEPS if course.well_after <= step), self._limit)
        excuse = f"unwell, and well again within {duration(min(bound, self._limit))}"
        return Outcome(None, excuse=excuse, recovered_in=course.well_after)

    def _failure_of_clean_run(self, run: Run) -> str:
        course = self._course
        if run.ending.stuck or run.ending.status is not None:
            return f"the daemon {run.ending.failure() or 'exited with 0'}"
        if course.well_after is None or course.was_unwell:
            how = "did not stay well" if course.has_started else "was never well"
            return (
                f"the daemon {how}: the health command {course.health.failure() or 'failed once'}"
            )
        return ""
