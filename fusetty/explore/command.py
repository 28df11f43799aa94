"""Exploring a program in any language, by its output and its exit status."""

import contextlib
import difflib
import itertools
import operator
import os
import signal
import subprocess
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from fusetty.client.mount import Mount
from fusetty.client.port import Port
from fusetty.errors import Error
from fusetty.explore.patience import Patience, Stuck
from fusetty.explore.plan import Case
from fusetty.explore.rehearsed import RehearsedReplay
from fusetty.explore.report import duration
from fusetty.explore.search import OUT_OF_STEP, Outcome, Problem, is_out_of_step
from fusetty.explore.tap import Tap
from fusetty.explore.transcript import Span, Transcript
from fusetty.far_ends.replay.replay import Replay
from fusetty.host import clock, pidfd
from fusetty.host.monotonic import monotonic
from fusetty.model.disturbances.conversation import Conversation, Exchange

PORT = "tty00"
OUTPUT_LIMIT = 16 << 20  # bytes
_LINES_SHOWN, _LONGEST_LINE = 12, 200
_CLOSING_WAIT = 40  # seconds; a last close drains for 30
# A shell that has run the program gives these as 128 and the number.
_CRASHES = (signal.SIGILL, signal.SIGABRT, signal.SIGBUS, signal.SIGFPE, signal.SIGSEGV)
_TIMEOUT_ADVICE = "If its own timeouts add up to more, give a longer --timeout."


@dataclass
class _Ending:
    status: int | None  # None if it had to be killed
    stuck: Stuck | None
    seconds: float
    output: bytes
    errors: bytes
    tap: Tap
    as_sent: list[Exchange]
    can_stall: bool


class Command:
    """Call learn() first."""

    def __init__(
        self,
        mount: Mount,
        words: Sequence[str],
        port_options: Mapping[str, Any],
        replay_options: Mapping[str, Any],
        timeout: float | None,
    ) -> None:
        self._mount, self._words, self._timeout = mount, words, timeout
        self._port_options, self._replay_options = port_options, replay_options
        self._exchanges: list[Exchange] | None = None
        self._output, self._seconds, self._cost = b"", 0.0, 0.0
        self._has_hung = False

    def learn(self) -> Conversation:
        """Make the clean run, whose output is the right answer, and see that it repeats itself."""
        before = sum(os.times()[2:4])
        ending = self._execute(None)
        self._output, self._seconds = ending.output, ending.seconds
        self._cost = sum(os.times()[2:4]) - before
        count = len(ending.tap.events)
        said = Transcript(ending.tap.events, Span(0, count, count))
        where = f"its port is {self._path}, which is also in $FUSETTY_PORT"
        if failure := _failure(ending):
            raise Error(f"with nothing disturbed, the command {failure}; {where}")
        if len(ending.output) >= OUTPUT_LIMIT:
            raise Error(f"the command prints {OUTPUT_LIMIT >> 20} MiB or more; have it print less")
        if not said:
            raise Error(f"nothing crossed the wire; {where}")
        self._exchanges = said.exchanges()
        if outcome := self.run(None):
            raise Error(
                f"the command does not repeat itself: in a second clean run, {outcome.effect}; "
                "keep times and the like out of its requests and its standard output"
            )
        return said.conversation(ending.can_stall)

    def run(self, case: Case | None, is_check: bool = False) -> Outcome | None:
        """See Subject."""
        ending = self._execute(case, is_impatient=self._has_hung and not is_check)
        outcome = self._judge(ending, may_fail=bool(case))
        if outcome:
            outcome.events = ending.tap.events
            self._has_hung |= is_check and bool(ending.stuck)
        return outcome

    def _judge(self, ending: _Ending, may_fail: bool) -> Outcome | None:
        errors = _shown([f"stderr: {line}" for line in _lines(ending.errors)[-_LINES_SHOWN // 2 :]])
        effect = f"the command {_failure(ending)}"
        if ending.stuck is Stuck.SPIN:
            return Outcome(Problem.SPIN, "", effect, errors)
        if ending.stuck:
            advice = _TIMEOUT_ADVICE if ending.seconds < 1800 else ""
            return Outcome(Problem.HANG, "", effect, errors, advice)
        if _fatal_signal(ending.status) or (ending.status and not may_fail):
            return Outcome(Problem.CRASH, "", effect, errors)
        if ending.status or ending.output == self._output:
            return None
        effect = "the command printed something else and still exited with 0"
        outcome = Outcome(
            Problem.WRONG_OUTPUT, "", effect, _difference(self._output, ending.output)
        )
        if is_out_of_step(self._exchanges or (), ending.as_sent):
            outcome.doubt = OUT_OF_STEP
        return outcome

    def _execute(self, case: Case | None, is_impatient: bool = False) -> _Ending:
        with contextlib.ExitStack() as stack:
            port = self._mount.add_port(PORT, **self._port_options)
            stack.callback(self._mount.remove, port)
            self._path = port.device or port.path
            tap = stack.enter_context(contextlib.closing(Tap(port)))
            stack.enter_context(self._device(port))
            output, errors = (stack.enter_context(tempfile.TemporaryFile()) for _ in range(2))
            tap.disturb(case and case.disturbance)
            started = monotonic()
            with self._process(output, errors) as process:
                stuck = self._await(process, is_impatient)
                seconds = monotonic() - started
                status = None if stuck else process.wait()
                tap.catch_up()
                as_sent, can_stall = tap.as_sent(), tap.can_stall()
                tap.disturb(None)
            port.wait_for(open=False, timeout=_CLOSING_WAIT)  # or the next gets another number
            if not case:
                tap.catch_up()
            return _Ending(
                status, stuck, seconds, _read(output), _read(errors), tap, as_sent, can_stall
            )

    def _device(self, port: Port) -> Replay:
        if self._exchanges is None:
            return Replay(port, **self._replay_options)
        return RehearsedReplay(port, self._exchanges, **self._replay_options)

    @contextlib.contextmanager
    def _process(self, output: IO[bytes], errors: IO[bytes]) -> Iterator[subprocess.Popen[bytes]]:
        words = [word.replace("{port}", self._path) for word in self._words]
        env = os.environ | {"FUSETTY_PORT": self._path, "FUSETTY_DIR": str(self._mount.path)}
        try:
            process = subprocess.Popen(
                words,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=errors,
                env=env,
                process_group=0,
            )
        except OSError as error:
            raise Error(f"cannot run {words[0]}: {error.strerror}") from None
        try:
            yield process
        finally:
            # Some children, such as that of timeout, have left the group.
            for pid in (*_family(process.pid if process.returncode is None else 0), -process.pid):
                with contextlib.suppress(OSError):
                    os.kill(pid, signal.SIGKILL)
            process.wait()

    def _await(self, process: subprocess.Popen[bytes], is_impatient: bool) -> Stuck | None:
        patience = Patience(self._timeout, clock.jumps(), self._seconds, self._cost)
        with (
            open(pidfd.pidfd_open(process.pid), "rb", buffering=0) as ended,
            contextlib.closing(patience.looks(ended.fileno())) as looks,
        ):
            for waited in looks:
                threads = [thread for pid in _family(process.pid) for thread in _threads(pid)]
                if stuck := patience.look(waited, threads, _threads(os.getpid())):
                    return stuck
                if is_impatient and patience.is_wearing_thin():
                    return Stuck.HANG
        return None


def _failure(ending: _Ending) -> str:
    """What follows "the command", or nothing if it succeeded."""
    if ending.stuck is Stuck.SPIN:
        return "went into a busy loop, and did not come out"
    if ending.stuck:
        return f"was still waiting {duration(ending.seconds)} later"
    if number := _fatal_signal(ending.status):
        return f"died of signal {number} ({signal.strsignal(number)})"
    last_words = "".join(f" ({line[:_LONGEST_LINE]})" for line in _lines(ending.errors)[-1:])
    return f"exited with {ending.status}{last_words}" if ending.status else ""


def _fatal_signal(status: int | None) -> int:
    status = status or 0
    return -status if status < 0 else status - 128 if status - 128 in _CRASHES else 0


def _threads(pid: int) -> list[Path]:
    with contextlib.suppress(OSError):
        return list(Path(f"/proc/{pid}/task").iterdir())
    return []


def _family(pid: int) -> list[int]:
    """The process and all below it."""
    family = [pid] if pid else []
    for thread in _threads(pid):
        with contextlib.suppress(OSError):
            for child in (thread / "children").read_text().split():
                family += _family(int(child))
    return family


def _read(file: IO[bytes]) -> bytes:
    return os.pread(file.fileno(), min(os.fstat(file.fileno()).st_size, OUTPUT_LIMIT), 0)


def _lines(data: bytes) -> list[str]:
    return data.decode(errors="backslashreplace").removesuffix("\n").split("\n") if data else []


def _difference(right: bytes, wrong: bytes) -> list[str]:
    same = sum(1 for _ in itertools.takewhile(bool, map(operator.eq, _lines(right), _lines(wrong))))
    ours, theirs = (_lines(each)[same : same + 4 * _LINES_SHOWN] for each in (right, wrong))
    labels = {"-": "clean run:", "+": "this run: "}
    changes = list(difflib.unified_diff(ours, theirs, n=0, lineterm=""))[2:]
    lines = [f"{labels[line[0]]} {line[1:]}" for line in changes if line[0] in labels]
    for label, data in zip(labels.values(), (right, wrong), strict=True):
        lines += [f"{label} (nothing)"] * (not data)
    return _shown(lines) or ["only the end of the last line differs"]


def _shown(lines: list[str]) -> list[str]:
    return [line[:_LONGEST_LINE] for line in lines[:_LINES_SHOWN]] + ["..."] * bool(
        lines[_LINES_SHOWN:]
    )
