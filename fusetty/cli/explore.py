"""Run a command again and again, with one thing wrong on the wire each time, and report the bugs.

The clean run's output is the right answer, and a failure status is a clean error. Other output with
status 0, a crash, a hang or a spin is a finding. The port's path is in $FUSETTY_PORT, and takes the
place of {port} in the command. The status is 1 for a finding, and 2 if it could not explore.
"""

import argparse
import contextlib
import os
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path
from typing import NoReturn

from fusetty.cli import explore_options as options
from fusetty.cli.captures import tell_summary
from fusetty.client.popen import launcher_command
from fusetty.errors import Error
from fusetty.explore import workers
from fusetty.explore.case import Case
from fusetty.explore.command.daemon import RECOVER_WITHIN, Daemon
from fusetty.explore.command.stage import ONLY_LINES, Stage
from fusetty.explore.command.subject import Command
from fusetty.explore.reports import formats, text
from fusetty.explore.reports.dialogue import dialogue
from fusetty.explore.reports.progress import Progress
from fusetty.explore.reports.wording import COMMAND
from fusetty.explore.searching import Search
from fusetty.host import clock
from fusetty.host.children import python_module
from fusetty.model.text import printable

_FOUND, _COULD_NOT_EXPLORE = 1, 2
_LINES_OF_A_CASE = 50


def main(arguments: list[str]) -> int:
    try:
        given = options.parse(arguments, __doc__)
        needs_dev = options.hardware(given).needs_dev()
        again = python_module("fusetty", "explore", options.LAUNCHED, *arguments, flags=["-E"])
        if not given.launched:
            _launch(given, again, needs_dev)
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        if not clock.is_simulated():  # a worker still needs a /dev of its own
            again = [*launcher_command("--no-mount", dev=needs_dev), *again]
        with (
            Stage(options.hardware(given)) as stage,
            contextlib.closing(workers.Pool(again, given.jobs - 1, dev=needs_dev)) as pool,
        ):
            command, scope = _subject(given, stage), partial(options.scope, given)
            if not workers.is_worker():
                return _explore(given, command, pool)
            workers.serve(lambda _: (command, command.learn(scope)))
            return 0
    except (Error, OSError) as error:
        _tell(str(error))
        return _COULD_NOT_EXPLORE


def _launch(given: argparse.Namespace, again: list[str], needs_dev: bool) -> NoReturn:
    """Start again under one `fusetty run`, which then serves every run of the command."""
    for kind in [given.clock] if given.clock else ["simulated", "real"]:
        flags = "--no-mount", f"--clock={kind}", *["--hide-ports"] * given.hide_ports
        launcher = launcher_command(*flags, dev=needs_dev)
        trial = subprocess.run([*launcher, "/bin/sh", "-c", ":"], capture_output=True, text=True)
        if not trial.returncode:
            os.execv(launcher[0], [*launcher, *again])
        reason = trial.stderr.strip().partition(": ")[2]
        if kind == "simulated" and not given.clock:
            _tell(f"using the real clock: {reason}")
    raise Error(reason)


def _subject(given: argparse.Namespace, stage: Stage) -> Command:
    if not given.health:
        return Command(stage, given.command, options.rules(given), given.timeout)
    limit = given.recover_within or RECOVER_WITHIN
    return Daemon(stage, given.command, options.rules(given), given.health, limit)


def _explore(given: argparse.Namespace, command: Command, pool: workers.Pool) -> int:
    progress = Progress(given.command[0], sys.stderr, sys.stderr.isatty(), clock.real_monotonic)
    with contextlib.closing(progress):
        command.on_long_run = progress.show_clean_run
        targets = command.learn(partial(options.scope, given))
    summary = getattr(command.latest.scene.far_end, "summary", None) or ""
    tell_summary(given.replay, summary.replace("--only", ONLY_LINES))
    if not (given.test or given.ok_status) and command.latest.ending.is_of_a_suite():
        _tell("this looks like a test suite; without --test, its failures count as clean errors")
    if command.check_passes_alone():
        _tell(
            "the check also passes when the command has not run, so it may be seeing an earlier "
            "run's files; keep them in {tmp}, which is emptied before each run"
        )
    search = Search(command, targets, pool, given.max_time, must_judge=given.must_judge)
    case = search.find(given.case) if given.case else None
    try:
        with contextlib.closing(progress):
            if case:
                _show(case, command, search)
            else:
                search.run(progress.show)
    finally:
        how_to_run = partial(options.how_to_run, given)
        print(text.report(search.result, how_to_run, COMMAND), flush=True)
        for path, write in (given.junit, formats.as_junit), (given.json, formats.as_json):
            if path:
                Path(path).write_text(write(search.result, how_to_run, COMMAND), encoding="utf-8")
    return _FOUND if search.result.has_failed() else 0


def _show(case: Case, command: Command, search: Search) -> None:
    """Run one case. The report shows its dialogue only if it is a finding."""
    outcome = search.note(case, command.run(case, is_check=True))
    ending = command.latest.ending
    lines = [] if search.result.new_findings() else [*dialogue(case, outcome.record), ""]
    lines += ending.last_lines(with_output=True, most=_LINES_OF_A_CASE)
    if ending.status is not None:
        lines.append(f"status: {ending.status}")
    print(f"Case {case.id}:\n", *(printable(x and f"  {x}") for x in lines), "", sep="\n")


def _tell(message: str) -> None:
    print(f"fusetty explore: {printable(message)}", file=sys.stderr)
