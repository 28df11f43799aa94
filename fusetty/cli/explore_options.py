"""The options of `fusetty explore`, checked."""

import argparse
import os
import re
import shlex
import signal
from dataclasses import replace
from typing import Any

from fusetty.cli.captures import add_hints, as_flags, hints_of
from fusetty.cli.common import Parser
from fusetty.cli.device import add_device_options, device_of
from fusetty.client.arguments import as_seconds
from fusetty.errors import Error
from fusetty.explore.case import Case
from fusetty.explore.command.stage import ONLY_LINES, Hardware
from fusetty.explore.command.verdict import Rules
from fusetty.explore.scope import KIND_NAMES, Scope
from fusetty.model.adapters import ADAPTERS
from fusetty.model.text import quote, unknown

LAUNCHED = "--launched"  # we have started again, under the launcher
_MOST_JOBS = 64
_SIGNALS = ("HUP", "INT", "QUIT", "TERM", "ALRM", "USR1", "USR2", "CHLD", "CONT", "WINCH")
# What a case needs in order to go the same way when it is run alone.
_OF_A_CASE = (
    *("adapter", "config", "port", "replay", "responder", "attach", "modem", "hide_ports"),
    *("may_raise", "ok_status", "test", "check", "health", "recover_within", "replug", "signal"),
    *("timeout", "clock"),
)
_CANNOT_BOTH = {
    ("health", "test"): "the health command is what judges a daemon",
    ("health", "check"): "the health command is what judges a daemon",
    ("health", "timeout"): "a daemon has --recover-within",
    ("test", "may_raise"): "a test's status is the verdict, whatever it raised",
}


def parse(arguments: list[str], description: str | None) -> argparse.Namespace:
    """All mistakes are found here, before anything runs."""
    parser = _parser(description)
    given = parser.parse_args(arguments)
    given.command = given.command[given.command[:1] == ["--"] :]
    if not given.command:
        parser.error("name a command after --")
    for (one, other), reason in _CANNOT_BOTH.items():
        if getattr(given, one) and getattr(given, other):
            parser.error(f"{_flag(other)} does not go with {_flag(one)}: {reason}")
    for name in ("check", "health", "case", "junit", "json"):
        if (value := getattr(given, name)) is not None and not value.strip():
            parser.error(f"--{name} is empty")
    for name in ("timeout", "max_time", "recover_within"):
        if (value := getattr(given, name)) is not None:
            as_seconds(value, _flag(name), 0.001, 1e7)
    if given.recover_within and not given.health:
        parser.error("--recover-within goes with --health")
    if given.signal and not (given.thorough or given.kinds or given.case):
        parser.error("--signal goes with --thorough, or with --only cancel")
    for path in filter(None, (given.junit, given.json)):
        if os.path.isdir(path) or not os.access(os.path.dirname(path) or ".", os.W_OK):
            raise Error(f"cannot write {path}; name a file in a directory that exists")
    _check_jobs(given)
    rules(given), scope(given, whole_run=False), hardware(given).ports()
    return given


def hardware(given: argparse.Namespace) -> Hardware:
    """For a daemon, a recording plays again and again."""
    if given.only and not given.replay:
        raise Error(f"{ONLY_LINES} goes with --replay")
    device = device_of(given, hints_of(given))
    assert device
    if given.health and given.replay:
        device = replace(device, hints={**device.hints, "loop": True})
    if given.adapter not in (None, *ADAPTERS):
        raise unknown("adapter", given.adapter, ADAPTERS)
    return Hardware(device, given.adapter, given.config, given.port)


def rules(given: argparse.Namespace) -> Rules:
    """What is right and wrong."""
    number = None
    if given.signal is not None:
        if (name := given.signal.upper().removeprefix("SIG")) not in _SIGNALS:
            raise unknown("signal", given.signal, _SIGNALS)
        number = signal.Signals[f"SIG{name}"]
    statuses = _statuses(",".join(given.ok_status)) if given.ok_status else None
    return Rules([*map(_pattern, given.may_raise)], statuses, given.test, given.check, number)


def scope(given: argparse.Namespace, whole_run: bool) -> Scope:
    """What to try. A daemon's port always comes back after an unplug."""
    if given.replug and whole_run:
        raise Error("the port comes back at the end of a block, and the command marks none")
    return Scope(
        only=given.kinds,
        skip=given.skip,
        expected=given.expected,
        thorough=given.thorough,
        replug=given.replug or bool(given.health),
        budget=given.budget,
        seed=given.seed,
        can=["cancel"] * bool(given.signal) + ["adapter"] * (not given.config),
        whole_run=whole_run,
    )


def how_to_run(given: argparse.Namespace, case: Case) -> str:
    """The command line for one case."""
    words = ["fusetty", "explore"]
    for name in _OF_A_CASE:
        values = getattr(given, name)
        for value in filter(None, values if isinstance(values, list) else [values]):
            spelt = f"{value:g}" if isinstance(value, float) else str(value)
            if value is True or spelt.startswith("-"):
                words.append(_flag(name) + f"={spelt}" * (value is not True))
            else:
                words += _flag(name), spelt
    words += (re.sub("^--only", ONLY_LINES, flag) for flag in as_flags(hints_of(given)))
    return shlex.join([*words, "--case", case.id, "--", *given.command])


def _parser(description: str | None) -> Parser:
    parser = Parser("explore", description)
    parser.usage = "%(prog)s (--replay FILE | --responder FILE | --attach 'COMMAND' | --modem)\n"
    parser.usage += "       [OPTION ...] -- COMMAND ..."
    add_device_options(parser, required=True)
    add = parser.add_argument_group("the port").add_argument
    add("--adapter", metavar="NAME", help=f"one of {', '.join(ADAPTERS)}")
    add("--config", metavar="FILE", help="ports and cables, in TOML")
    add("--hide-ports", action="store_true", help="hide this machine's own serial ports")
    add("--clock", choices=("simulated", "real"), help="by default, simulated where it can be")

    add = parser.add_argument_group("judging a run").add_argument
    many: dict[str, Any] = {"action": "append", "default": []}
    add("--may-raise", metavar="PATTERN", **many, help="uncaught errors that are no crash")
    add("--ok-status", metavar="LIST", **many, help="the only statuses it may fail with, as 1,3-5")
    add("--test", action="store_true", help="it is a test suite, whose status is the verdict")
    add("--check", metavar="'COMMAND'", help="judges a successful run, in place of its output")
    add("--health", metavar="'COMMAND'", help="it is a daemon, and is well if this succeeds")
    add("--recover-within", metavar="SECONDS", type=float, help="how long a daemon has; 60")
    add("--timeout", metavar="SECONDS", type=float, help="a longer wait is a hang")
    add("--expected", metavar="IDS", **many, help="known findings, by case or by kind")
    add("--must-judge", action="store_true", help="fail if a case could not be judged")

    add = parser.add_argument_group("what to try").add_argument
    add("--thorough", action="store_true", help="more kinds, and pairs of them")
    kinds = f"all, or some of {', '.join(KIND_NAMES)}"
    add("--only", dest="kinds", metavar="KINDS", action="append", help=kinds)
    add("--skip", metavar="KINDS", **many, help="leave these kinds out")
    add("--replug", action="store_true", help="after an unplug, plug in again at the block's end")
    add("--signal", metavar="NAME", help="one that it handles, such as USR1, to send as it waits")
    add("--case", metavar="ID", help="run only this case, and show its dialogue and output")
    add("--budget", metavar="N", type=int, help="at most so many cases")
    add("--seed", metavar="N", type=int, default=0, help="chooses the cases within the budget")

    add = parser.add_argument_group("for CI").add_argument
    add("--jobs", metavar="N", type=int, default=1, help="run so many cases at a time")
    add("--max-time", metavar="SECONDS", type=float, help="begin no case after so long")
    add("--junit", metavar="FILE", help="write the result as JUnit XML")
    add("--json", metavar="FILE", help="write the result as JSON")
    add_hints(parser, only=ONLY_LINES)
    parser.add_argument(LAUNCHED, action="store_true", help=argparse.SUPPRESS)
    parser.add_argument("command", metavar="-- COMMAND ...", nargs=argparse.REMAINDER)
    return parser


def _check_jobs(given: argparse.Namespace) -> None:
    if not 1 <= given.jobs <= _MOST_JOBS:
        raise Error(f"--jobs is {given.jobs}; use 1 to {_MOST_JOBS}")
    if given.jobs > 1 and given.hide_ports:
        raise Error("--hide-ports works with one job only; leave --jobs out")
    judge = given.check or given.health
    if given.jobs > 1 and judge and not re.search(r"\{tmp\}|FUSETTY_TMP", judge):
        raise Error(
            f"with --jobs, {'--check' if given.check else '--health'} could see another job's "
            "files or sockets; keep them in {tmp}, and name that in its command"
        )


def _statuses(text: str) -> set[int]:
    found: set[int] = set()
    for part in text.replace(",", " ").split() or [""]:
        ends = re.fullmatch(r"([0-9]{1,3})(?:-([0-9]{1,3}))?", part)
        if not ends or not int(ends[1]) <= int(ends[2] or ends[1]) <= 255:
            raise Error(f"--ok-status has {quote(part)}; use statuses up to 255, as in 1,3-5")
        found.update(range(int(ends[1]), int(ends[2] or ends[1]) + 1))
    return found


def _pattern(text: str) -> re.Pattern[str]:
    try:
        if text:
            return re.compile(text)
        cause = "it is empty"
    except (re.error, RecursionError, OverflowError) as error:
        cause = str(error)
    raise Error(f"--may-raise {quote(text)} is no regular expression: {cause}")


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"
