"""A command as the subject of a search."""

import contextlib
import os
import shlex
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

from fusetty.errors import Error
from fusetty.explore.case import Case
from fusetty.explore.command import printed
from fusetty.explore.command.blocks import Blocks, listening
from fusetty.explore.command.processes import Process, adopt_orphans, has_open, threads_of
from fusetty.explore.command.stage import Scene, Stage
from fusetty.explore.command.verdict import Ending, Judge, Rules
from fusetty.explore.outcome import Outcome, Problem
from fusetty.explore.patience import REAL_HANG, Patience, Stuck
from fusetty.explore.rehearsed import RehearsedReplay, where_it_parts
from fusetty.explore.scope import Scope
from fusetty.explore.target import Target
from fusetty.explore.traffic import Span, Traffic
from fusetty.explore.wiretap import Wiretap
from fusetty.far_ends.replay.replay import Replay
from fusetty.host import clock
from fusetty.host.monotonic import monotonic

_GRACE = 1.0  # seconds for the command's children to end after it
_TERSE = 4096  # bytes of output, far less than a pipe holds
_NEEDS_A_DEVICE = (Problem.NO_RECOVERY, Problem.FAILED_TEST, Problem.FAILED_CHECK)
_NOT_RECORDED = (
    "the program sent something that the recording cannot answer; use --responder or --attach"
)
_NOT_FOUND = "the command did not open the port of that adapter; give it {port} or $FUSETTY_PORT"


@dataclass
class Run:
    """What belongs to one run."""

    case: Case | None
    is_check: bool
    scene: Scene
    tap: Wiretap
    blocks: Blocks = field(init=False)
    process: Process | None = None
    ending: Ending = field(default_factory=lambda: Ending(None))
    marks: list[int] = field(default_factory=list)  # the size of its output at each block's end
    worked_on: str = ""  # a child that used the port after the command had exited


class Command:
    """Call learn() first. `latest` is the run that was made last."""

    def __init__(
        self,
        stage: Stage,
        words: Sequence[str],
        rules: Rules,
        timeout: float | None,
    ) -> None:
        self._stage, self._words, self._rules, self._timeout = stage, words, rules, timeout
        self.name = shlex.join(words)
        self._targets: list[Target] = []
        self._seconds = self._cost = 0.0
        self._has_blocks = self._has_hung = self._is_terse = False
        self._judge = Judge(rules, Ending(0))
        self.on_long_run: Callable[[], object] = lambda: None
        adopt_orphans()

    def learn(self, scope: Callable[[bool], Scope]) -> list[Target]:
        """Make the clean run, and see that it repeats. `scope` is told if there are no blocks."""
        before = sum(os.times()[2:4])
        run = self._execute(None, is_check=True)
        self._seconds, self._cost = run.ending.seconds, sum(os.times()[2:4]) - before
        count = len(run.tap.events)
        said = Traffic(run.tap.events, Span(0, count, count))
        self._refuse_if_unfit(run, said)
        targets = (run.tap.target(span, scope(not self._has_blocks)) for span in run.blocks.spans)
        # From now on a recording is rehearsed, and answers each request by what it asks.
        self._targets = [replace(target, script=None) for target in targets]
        self._stage.rehearse(run.scene, said.exchanges())
        output = run.ending.output
        self._is_terse = len(output) + len(run.ending.errors) < _TERSE and not self._has_blocks
        # A program that buffers its output has printed nothing yet, but its last line comes after.
        tails = [output[mark or output.rfind(b"\n", 0, -1) + 1 :] for mark in run.marks]
        self._judge = Judge(self._rules, run.ending, tails)
        if (again := self.run(None)).problem or again.excuse:
            raise Error(
                f"the command does not repeat itself: in a second clean run, "
                f"{again.effect if again.problem else f'it failed ({again.excuse})'}; keep times "
                "and the like out of its requests and its standard output, or use --test or --check"
            )
        return self._targets

    def check_passes_alone(self) -> bool:
        """Whether --check passes with no run before it, as it would on an earlier run's file."""
        self._stage.empty_scratch()
        return bool(self._rules.check) and not self.shell(self._rules.check, self.latest).failure()

    def run(self, case: Case | None, is_check: bool = False) -> Outcome:
        """See Subject."""
        run = self._execute(case, is_check)
        outcome = self._outcome(run)
        outcome.record = self._record
        self._has_hung |= is_check and bool(run.ending.stuck)
        far_end = run.scene.far_end
        is_at_a_loss = isinstance(far_end, RehearsedReplay) and far_end.was_at_a_loss
        if case and outcome.problem in _NEEDS_A_DEVICE:
            if run.scene.device_failure:
                outcome.doubt = run.scene.device_failure
            elif is_at_a_loss and "garbled" not in case.kinds:
                outcome.doubt = _NOT_RECORDED
        if case and case.adapter and not far_end._peer_program.opens:
            outcome.doubt = _NOT_FOUND
        return outcome

    def shell(
        self, script: str | None, run: Run, given: bytes = b"", limit: float | None = None
    ) -> Ending:
        """Run one of the user's other commands, with `given` as its input.

        One with a `limit` runs beside a daemon.
        """
        words = ["/bin/sh", "-c", self._stage.expand(script or "", run.scene)]
        with Process(words, run.scene.environment, given, beside=limit is not None) as process:
            process.printed.keep_reading()
            seconds = limit or self._timeout or REAL_HANG
            return Ending(process.wait(seconds), *self._printed(run, process), seconds=seconds)

    def _outcome(self, run: Run) -> Outcome:
        return self._judge.outcome(run.ending, run.case.block if run.case else 0)

    def _execute(self, case: Case | None, is_check: bool) -> Run:
        with (
            self._stage.port(case.adapter if case else None) as scene,
            contextlib.closing(Wiretap(scene.port, traced=is_check)) as tap,
        ):
            run = self.latest = Run(case, is_check, scene, tap)
            run.blocks = Blocks(tap, case, self._targets, lambda _: self._interrupt(run))
            tap.far_ends.append(scene.far_end)
            with self._stage.device(scene, hears_all=bool(self._rules.check) or not self._targets):
                self._perform(run)
                run.ending.port_is_gone = tap.is_unplugged
                run.ending.outlived_its_block = run.blocks.has_outlived_the_case
                self._record = tap.record()
            ending = run.ending
            may_be_success = self._judge.claims_success(ending) or not self._targets
            if self._rules.check and may_be_success and not ending.stuck:
                ending.check = self.shell(self._rules.check, run, ending.output)
        return run

    def _perform(self, run: Run) -> None:
        """Run the command to its end. Until it writes "begin", the whole run is its block."""

        def on_word(word: str) -> None:
            if not self._has_blocks:
                self._has_blocks = True
                run.blocks.end(settles=False)
                run.blocks = Blocks(run.tap, None, (), lambda _: None)
            if word == "begin":
                run.blocks.begin()
            else:
                run.blocks.end()
                if run.process and not self._targets:
                    run.marks.append(len(self._printed(run, run.process)[0]))

        if not self._has_blocks:
            run.blocks.begin()
        with contextlib.ExitStack() as stack:
            if self._has_blocks or not self._targets:
                stack.enter_context(listening(run.scene.port, on_word))
            with self._started(run) as process:
                run.ending.stuck = self._await(run, process)
                run.ending.status = process.wait(0) if not run.ending.stuck else None
                if not run.ending.stuck:
                    self._look_for_survivors(run, process)
        if self._rules.check or not self._targets:
            run.scene.await_close()
        if self._has_blocks:
            run.blocks.finish()
        else:
            run.blocks.end(settles=False)

    @contextlib.contextmanager
    def _started(self, run: Run) -> Iterator[Process]:
        words = [self._stage.expand(word, run.scene) for word in self._words]
        started = monotonic()
        with Process(words, run.scene.environment) as run.process:
            if run.is_check or not self._is_terse:
                run.process.printed.keep_reading()
            yield run.process
            run.ending.seconds = monotonic() - started
            run.ending.output, run.ending.errors = self._printed(run, run.process)

    def _printed(self, run: Run, process: Process) -> tuple[bytes, bytes]:
        output, errors = (self._stage.without_paths(x, run.scene) for x in process.printed.so_far())
        return output, errors

    def _await(self, run: Run, process: Process) -> Stuck | None:
        timeout = self._timeout or (run.case.timeout if run.case else None)
        patience = Patience(timeout, clock.jumps(), self._seconds, self._cost)
        with contextlib.closing(patience.looks(process.ended)) as looks:
            for waited in looks:
                process.printed.keep_reading()
                if stuck := patience.look(waited, process.threads(), threads_of(os.getpid())):
                    return stuck
                if self._has_hung and not run.is_check and patience.is_wearing_thin():
                    return Stuck.HANG
                if not self._targets:
                    run.tap.check_size()
                    self.on_long_run()
        return None

    def _look_for_survivors(self, run: Run, process: Process) -> None:
        if not (survivors := process.survivors()):
            return
        heard = run.tap.catch_up()
        time.sleep(_GRACE)
        run.tap.catch_up()
        kinds = [event["event"] for event in run.tap.events]
        if "open" in kinds[heard:] or "tx" in kinds[heard:] or not {"tx", "rx"} & {*kinds[:heard]}:
            run.worked_on = survivors[0].command
        paths = run.scene.path, run.scene.port.path
        keepers = (each.command for each in process.survivors() if has_open(each.pid, paths))
        run.ending.port_keeper = next(keepers, "")

    def _interrupt(self, run: Run) -> None:
        """Send --signal to whoever has the port open. A shell above it only waits."""
        paths = run.scene.path, run.scene.port.path
        family = run.process.family() if run.process else []
        for pid in [pid for pid in family if has_open(pid, paths)][-1:]:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, self._rules.signal or 0)

    def _refuse_if_unfit(self, run: Run, said: Traffic) -> None:
        """Raise an Error for the first cause, since that brings the others about."""
        ending, scene = run.ending, run.scene
        where = f"its port is {scene.path}, which is also in $FUSETTY_PORT"
        if run.worked_on:
            raise Error(
                f"the command forked, and left {run.worked_on} running in the background; "
                "keep it in the foreground (and judge one that never exits with --health)"
            )
        if isinstance(scene.far_end, Replay):
            sent = "".join(event["data"] for event in run.tap.events if event["event"] == "tx")
            if parting := where_it_parts(scene.far_end, bytes.fromhex(sent)):
                raise Error(
                    f"the command asks for something that the recording does not hold: {parting}; "
                    "record this conversation, or use --responder or --attach"
                )
        if failure := self._failure_of_clean_run(run):
            causes = filter(None, (scene.device_failure, failure))
            raise Error(f"with nothing disturbed, {', and '.join(causes)}; {where}")
        if ending.port_keeper:
            raise Error(
                f"the command has exited, but its child {ending.port_keeper} keeps the port open; "
                "end the child first, or wait for it"
            )
        if len(ending.output) >= printed.LIMIT and not (self._rules.test or self._rules.check):
            raise Error(f"the command prints {printed.LIMIT >> 20} MiB or more; have it print less")
        if run.blocks.mistake:
            raise Error(f"the command {run.blocks.mistake}")
        if not said:
            raise Error(f"nothing crossed the wire; {where}")
        for number, span in enumerate(run.blocks.spans, 1):
            if not Traffic(run.tap.events, span):
                raise Error(f"nothing crossed the wire in block {number}; put a request in it")

    def _failure_of_clean_run(self, run: Run) -> str:
        ending = run.ending
        if ending.stuck:
            return f"the command {ending.failure()} (if it never exits, give --health)"
        if ending.failure() and ending.status not in (self._rules.ok_status or ()):
            return f"the command {ending.failure()}"
        if crash := next((x for x in ending.crashes() if x.name.endswith("Sanitizer")), None):
            return f"the command had an error {crash.place} ({crash.title})"
        return (
            f"the check {ending.check.failure()}"
            if ending.check and ending.check.status != 0
            else ""
        )
