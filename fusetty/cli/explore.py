"""Run a command against a recording, again and again, with one thing wrong on the wire each time.

The clean run's output is the right answer, and a failure status is a clean error. Other output with
status 0, death by a signal, a hang or a spin is a finding. The port's path is in $FUSETTY_PORT, and
takes the place of {port} in the command.
"""

import argparse
import contextlib
import os
import shlex
import signal
import subprocess
import sys
from typing import NoReturn

from fusetty.cli.common import Parser
from fusetty.client.mount import mount
from fusetty.client.popen import launcher_command
from fusetty.errors import Error
from fusetty.explore import plan
from fusetty.explore.command import PORT, Command
from fusetty.explore.progress import Progress
from fusetty.explore.report import report
from fusetty.explore.search import Result, search
from fusetty.host import clock
from fusetty.host.children import python_module
from fusetty.model.adapters import ADAPTERS, IDEAL
from fusetty.model.disturbances import KINDS
from fusetty.model.text import printable, unknown
from fusetty.testing.explore.options import Options

_FOUND, _COULD_NOT_EXPLORE = 1, 2
_LAUNCHED = "--launched"


def main(arguments: list[str]) -> int:
    given = _parse(arguments)
    try:
        chosen = {name: getattr(given, name) for name in ("skip", "expected", "budget", "seed")}
        options = Options(only=given.only, timeout=given.timeout, **chosen)
        if given.adapter not in ADAPTERS:
            raise unknown("adapter", given.adapter, ADAPTERS)
        if not given.launched:
            _launch(given, arguments)
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        return _explore(given, options)
    except (Error, OSError) as error:
        print(f"fusetty explore: {printable(str(error))}", file=sys.stderr)
        return _COULD_NOT_EXPLORE


def _parse(arguments: list[str]) -> argparse.Namespace:
    parser = Parser("explore", __doc__)
    add = parser.add_argument
    add("--replay", metavar="FILE", required=True, help="the recording that plays the device")
    add("--rx", metavar="NAME", help="which side of the recording the port receives, as in replay")
    add("--adapter", metavar="NAME", default=IDEAL.name, help=f"one of {', '.join(ADAPTERS)}")
    add("--only", metavar="KINDS", action="append", help=f"some of {', '.join(KINDS)}; or all")
    add("--skip", metavar="KINDS", action="append", default=[], help="leave these kinds out")
    add("--expected", metavar="IDS", action="append", default=[], help="findings that are known")
    add("--case", metavar="ID", help="run only this case")
    add("--budget", metavar="N", type=int, default=plan.BUDGET, help="at most so many cases")
    add("--seed", metavar="N", type=int, default=0, help="chooses the cases within the budget")
    add("--timeout", metavar="SECONDS", type=float, help="a longer wait is a hang")
    add("--clock", choices=("simulated", "real"), help="by default, simulated where it can be")
    add(_LAUNCHED, action="store_true", help=argparse.SUPPRESS)
    add("command", metavar="-- COMMAND ...", nargs=argparse.REMAINDER)
    given = parser.parse_args(arguments)
    given.command = given.command[given.command[:1] == ["--"] :]
    if not given.command:
        parser.error("name a command after --")
    return given


def _launch(given: argparse.Namespace, arguments: list[str]) -> NoReturn:
    """Start again under one `fusetty run`, which then serves every run of the command."""
    for kind in [given.clock] if given.clock else ["simulated", "real"]:
        needs_dev = bool(ADAPTERS[given.adapter].prefix)
        launcher = launcher_command("--no-mount", f"--clock={kind}", dev=needs_dev)
        trial = subprocess.run([*launcher, "/bin/sh", "-c", ":"], capture_output=True, text=True)
        if not trial.returncode:
            os.execv(
                launcher[0],
                [
                    *launcher,
                    *python_module("fusetty", "explore", _LAUNCHED, *arguments, flags=["-E"]),
                ],
            )
        reason = trial.stderr.strip().partition(": ")[2]
        if kind == "simulated" and not given.clock:
            print(f"fusetty explore: using the real clock: {printable(reason)}", file=sys.stderr)
    raise Error(reason)


def _explore(given: argparse.Namespace, options: Options) -> int:
    with mount() as dev:
        dev.remove(dev[PORT])
        replay = {"trace": given.replay, "rx": given.rx}
        command = Command(dev, given.command, {"adapter": given.adapter}, replay, options.timeout)
        every = plan.cases_in(command.learn(), KINDS if given.case else options.kinds)
        # Nothing can be waiting in a port that has not been opened.
        cases = [case for case in every if case.id != "stale"]
        if given.case:
            result = Result(plan.Plan(plan.with_ids(cases, [given.case], "case")))
        else:
            result = Result(
                plan.within_budget(cases, options.budget, options.seed, options.expected)
            )
        progress = Progress(given.command[0], sys.stderr, sys.stderr.isatty(), clock.real_monotonic)
        try:
            with contextlib.closing(progress):
                search(command, result, options.expected, False, progress.show)
        finally:
            print(report(result, lambda case: _how_to_run(given, case), "command"))
    return _FOUND if result.has_failed() else 0


def _how_to_run(given: argparse.Namespace, case: plan.Case) -> str:
    names = ("adapter", "replay", "rx", "timeout", "clock")
    values = {name: getattr(given, name) for name in names} | {"case": case.id}
    pairs = ((f"--{k}", str(v)) for k, v in values.items() if v not in (None, IDEAL.name))
    return shlex.join(["fusetty", "explore", *sum(pairs, ()), "--", *given.command])
