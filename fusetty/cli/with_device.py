"""What `fusetty run` starts when it is given a device or --save: the far end, and then the command.

It runs below the launcher, so that the device is on the command's clock.
"""

import argparse
import contextlib
import os
import select
import signal
import sys
import threading
from collections.abc import Iterator
from pathlib import Path

from fusetty.cli.captures import hints_of, tell_summary
from fusetty.cli.child import AWAITED, die_of, run_child
from fusetty.cli.device import device_of
from fusetty.client import place
from fusetty.client.popen import launcher_command
from fusetty.client.port import Port
from fusetty.errors import Error
from fusetty.far_ends.far_end import FarEnd
from fusetty.host.waiter import Waiter
from fusetty.model.config.schema import RESERVED
from fusetty.model.text import printable
from fusetty.run.job import NOT_EXECUTABLE, NOT_FOUND, OUR_FAILURE, complain
from fusetty.testing.recorder import Recorder
from fusetty.traces.file import Header

_DEVICE_FAILED = 1


def run_with_device(given: argparse.Namespace) -> int:
    """The command's status. Its fatal signal ends this process too."""
    directory = Path(os.environ["FUSETTY_DIR"])
    names = [n for n in os.listdir(directory / "ctl") if n[0] != "." and not RESERVED.fullmatch(n)]
    port = place.choose_port(
        directory, names, given.port or (given.tty if given.tty in names else None)
    )
    choice = device_of(given, hints_of(given))
    far_end = choice.make(port, given.strict) if choice else None
    tell_summary(given.replay, getattr(far_end, "summary", None))
    status = failure = None
    with Recorder([port]) as recorder:
        try:
            with _saving(port, given.save), far_end or contextlib.nullcontext():
                _keep_signals_from(far_end)
                status = _run(given, port)
        except Error as error:
            if status is None:
                raise
            failure = error
        if failure or status not in (0, NOT_FOUND, NOT_EXECUTABLE):
            unmatched: list[bytes] = getattr(far_end, "_unanswered", list)()
            for name, dialogue in recorder.reports({port.path: unmatched}).items():
                lines = [f"fusetty run: the dialogue on {name}", *dialogue.split("\n")]
                print(*map(printable, lines), sep="\n", file=sys.stderr, flush=True)
    if failure:
        complain(failure)
    if status and status < 0:
        die_of(-status)
    return status or (0 if not failure else _DEVICE_FAILED if given.strict else OUR_FAILURE)


def _keep_signals_from(far_end: FarEnd | None) -> None:
    """Only the main thread is to take them. A simulator must not inherit that, so it comes late."""
    signal.pthread_sigmask(signal.SIG_BLOCK, AWAITED)
    if far_end:
        done = threading.Event()
        far_end.call_later(0, lambda: signal.pthread_sigmask(signal.SIG_BLOCK, AWAITED))
        far_end.call_later(0, done.set)
        while not (done.wait(0.1) or far_end._join(0)):
            pass


def _run(given: argparse.Namespace, port: Port) -> int:
    variables = place.variables(port)
    words = place.with_port(given.command, variables["FUSETTY_PORT"])
    if given.tty:
        words = [
            *launcher_command(f"--mount={port._mount}", f"--tty={given.tty}", dev=False),
            *words,
        ]
    return run_child(words, place.first_environment() | variables, bool(given.tty))


@contextlib.contextmanager
def _saving(port: Port, path: str | None) -> Iterator[None]:
    """The file has all that has happened so far, however the command ends."""
    if path is None:
        yield
        return
    failures: list[OSError] = []
    with (
        open(path, "wb", buffering=0) as file,
        port.trace() as trace,
    ):

        def copy(stop: int) -> None:
            signal.pthread_sigmask(signal.SIG_BLOCK, AWAITED)
            try:
                file.write(Header(port.name, lines).line().encode())
                while True:
                    select.select([trace.fileno(), stop], [], [])
                    if not (data := trace._take()):
                        return
                    file.write(data)
            except OSError as error:
                failures.append(error)

        lines = port.status()["lines"]
        with contextlib.closing(Waiter(copy)):
            yield
    if failures:
        raise Error(f"{path} is not whole: {failures[0].strerror}")
