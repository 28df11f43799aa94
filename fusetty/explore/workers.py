"""Cases side by side, in copies of the process that each have a clock of their own.

Each case is a file in a shared directory, and its number waits in a pipe that all of them read. So
whoever is free takes the next, and the outcomes are still handed on in the order of the cases.
"""

import contextlib
import itertools
import os
import pickle
import select
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from pathlib import Path

from fusetty.client.own_clock import own_clock_command
from fusetty.client.streams import wait_for
from fusetty.explore import subject
from fusetty.explore.case import Case
from fusetty.explore.outcome import Outcome
from fusetty.explore.subject import Subject
from fusetty.explore.target import Target
from fusetty.host import clock, pidfd

_VARIABLE = "FUSETTY_WORKER"
_WORTH_STARTING = 2.0  # seconds of work; a copy takes about one to start
_AHEAD = 64  # cases on offer
_TICKET = 8  # bytes
_LOOK, _TIME_TO_LEAVE = 0.5, 10  # seconds of real time

Prepare = Callable[[str], tuple[Subject, Sequence[Target]] | None]


class Pool:
    """`command` starts a copy that calls `serve`. One pool can serve many searches; close it."""

    def __init__(
        self,
        command: Sequence[str],
        count: int,
        env: Mapping[str, str] | None = None,
        dev: bool = False,
        cwd: str | os.PathLike[str] | None = None,
    ) -> None:
        self._command, self._count, self._env = command, count, dict(env or {})
        self._dev, self._cwd = dev, cwd
        self._desk: _Desk | None = None
        self._copies: list[subprocess.Popen[bytes]] = []
        self._tickets = itertools.count()
        self._offered: dict[int, Case] = {}  # until their outcomes are in
        self._outcomes: dict[int, Outcome | None] = {}  # None is for us to run
        self._withdrawn: set[int] = set()  # from the offer, for a pause
        self._spent = 0.0

    def is_active(self) -> bool:
        """Whether copies may be running cases."""
        return bool(self._desk)

    def map(
        self, own: Subject, targets: Sequence[Target], cases: Sequence[Case]
    ) -> Generator[Outcome, None, None]:
        """The outcome of each case. This process runs its share."""
        tickets = [next(self._tickets) for _ in cases]
        heading, offered, started = (own.name, _shape(targets)), 0, clock.real_monotonic()
        try:
            for index, (ticket, case) in enumerate(zip(tickets, cases, strict=True)):
                took = clock.real_monotonic() - started
                if index and self._spent + took / index * (len(cases) - index) > _WORTH_STARTING:
                    self._start()
                offered = max(offered, index)
                while self._desk and offered < min(len(cases), index + _AHEAD):
                    self._offered[tickets[offered]] = cases[offered]
                    self._desk.offer(tickets[offered], (heading, cases[offered]))
                    offered += 1
                while ticket in self._offered:
                    self._work_or_wait(own)
                yield self._outcomes.pop(ticket, None) or subject.run(own, case)
        except (Exception, GeneratorExit):
            with self.paused(resumes=False):
                raise
        finally:
            self._spent += clock.real_monotonic() - started
            self._offered.clear()
            self._outcomes.clear()

    @contextlib.contextmanager
    def paused(self, resumes: bool = True) -> Iterator[None]:
        """No copy runs a case during the block."""
        waiting = list(iter(self._desk.take, None)) if self._desk else []
        self._withdrawn.update(waiting)
        try:
            while self._offered.keys() - self._withdrawn:
                self._collect(_LOOK)
            yield
        finally:
            self._withdrawn.difference_update(waiting)
        if resumes and self._desk:
            for ticket in waiting:
                self._desk.put_back(ticket)

    def close(self) -> None:
        """The copies end by themselves once there is no more to come."""
        desk, self._desk, self._count = self._desk, None, 0
        self._offered.clear()
        if desk:
            desk.withdraw()
            deadline = clock.real_monotonic() + _TIME_TO_LEAVE
            for copy in self._copies:
                _await_end(copy, deadline - clock.real_monotonic())
            desk.close()

    def _start(self) -> None:
        if self._desk or self._count < 1:
            return
        self._desk = desk = _Desk()
        prefix = own_clock_command(self._dev) if clock.is_simulated() else []
        env = os.environ | self._env | {_VARIABLE: desk.address()}
        for _ in range(self._count):
            with contextlib.suppress(OSError):  # then we run its share
                self._copies.append(
                    subprocess.Popen(
                        [*prefix, *self._command],
                        stdin=subprocess.DEVNULL,
                        stdout=subprocess.DEVNULL,
                        stderr=subprocess.DEVNULL,
                        pass_fds=desk.shared(),
                        env=env,
                        cwd=self._cwd,
                    )
                )

    def _work_or_wait(self, own: Subject) -> None:
        if self._collect(0) or not self._desk:
            return
        if (ticket := self._desk.take()) is None:
            self._collect(_LOOK)
        elif case := self._offered.pop(ticket, None):
            self._outcomes[ticket] = subject.run(own, case)

    def _collect(self, seconds: float) -> bool:
        """Whether outcomes have come. A copy that has died may have taken a case with it."""
        done = self._desk.collect(seconds) if self._desk else {}
        for ticket, outcome in done.items():
            if self._offered.pop(ticket, None):
                self._outcomes[ticket] = outcome
        if seconds and not done and any(copy.poll() is not None for copy in self._copies):
            self.close()
        return bool(done)


class _Desk:
    """The directory, the pipe of cases on offer, and the pipe of those that are done."""

    def __init__(self) -> None:
        self._path = Path(tempfile.mkdtemp(prefix="fusetty-cases-"))
        self._to_do, self._offers = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
        self._done, self._reports = os.pipe()

    def shared(self) -> tuple[int, int]:
        return self._to_do, self._reports

    def address(self) -> str:
        return f"{self._to_do} {self._reports} {self._path}"

    def offer(self, ticket: int, job: object) -> None:
        (self._path / str(ticket)).write_bytes(pickle.dumps(job))
        self.put_back(ticket)

    def put_back(self, ticket: int) -> None:
        os.write(self._offers, ticket.to_bytes(_TICKET))

    def take(self) -> int | None:
        with contextlib.suppress(BlockingIOError):
            return int.from_bytes(os.read(self._to_do, _TICKET))
        return None

    def collect(self, seconds: float) -> dict[int, Outcome | None]:
        done = {}
        while _is_readable(self._done, seconds):
            ticket, seconds = int.from_bytes(os.read(self._done, _TICKET)), 0
            file = self._path / str(ticket)
            done[ticket] = pickle.loads(file.read_bytes())
            file.unlink()
        return done

    def withdraw(self) -> None:
        while self.take() is not None:
            pass
        os.close(self._offers)

    def close(self) -> None:
        for fd in (self._to_do, self._done, self._reports):
            os.close(fd)
        shutil.rmtree(self._path, ignore_errors=True)


def is_worker() -> bool:
    """Whether a Pool has started this process."""
    return _VARIABLE in os.environ


def serve(prepare: Prepare) -> None:
    """Run cases until the pool closes. `prepare` makes the clean run of the subject so named."""
    *fds, path = os.environ.pop(_VARIABLE).split(" ", 2)
    to_do, reports = map(int, fds)
    for fd in (to_do, reports):
        os.set_inheritable(fd, False)
    current, own = None, None
    while wait_for(to_do, select.POLLIN, None):
        try:
            if not (ticket := os.read(to_do, _TICKET)):
                return
        except BlockingIOError:  # another was quicker
            continue
        file = Path(path, str(int.from_bytes(ticket)))
        (name, shape), case = pickle.loads(file.read_bytes())
        if current != (name, shape):
            current, prepared = (name, shape), prepare(name)
            own = prepared[0] if prepared and _shape(prepared[1]) == shape else None
        file.write_bytes(pickle.dumps(subject.run(own, case) if own else None))
        os.write(reports, ticket)


def _shape(targets: Sequence[Target]) -> list[list[tuple[str, int]]]:
    """Equal in a copy that has had the same conversation, sequence numbers aside."""
    return [[(m.direction, len(m.data)) for m in each.conversation.messages] for each in targets]


def _is_readable(fd: int, seconds: float) -> bool:
    if seconds > 0 and clock.is_simulated():
        return clock.readable_within_real(fd, seconds)
    return wait_for(fd, select.POLLIN, seconds)


def _await_end(copy: subprocess.Popen[bytes], seconds: float) -> None:
    if copy.poll() is None:
        ended = pidfd.pidfd_open(copy.pid)
        try:
            for stop in (copy.terminate, copy.kill):
                if not _is_readable(ended, seconds):
                    stop()
                    seconds = _TIME_TO_LEAVE
        finally:
            os.close(ended)
    copy.wait()
