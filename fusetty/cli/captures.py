"""What the commands that read a capture share."""

import argparse
import sys
from typing import Any

from fusetty.cli.common import Parser
from fusetty.model.text import printable
from fusetty.traces.file import Hints


def add_hints(parser: Parser, only: str = "--only") -> None:
    """The options that settle what a capture leaves open. `only` respells that one."""
    add = parser.add_argument_group("reading a capture").add_argument
    add(
        "--rx", metavar="NAME", help="the log's marker, or the Saleae analyzer, of what is received"
    )
    add(only, dest="only", metavar="PATTERN", help="the lines, descriptor or device to use")
    add(
        "--data",
        metavar="SPELLING",
        help="how a log spells its bytes: hex, decimal, base64, text or text+lf",
    )
    add("--pattern", metavar="REGEX", help="a log's lines, with groups direction, data and time")
    add("--allow-skipped", action="store_true", help="go on though lines like data were skipped")
    add("--raw", action="store_true", help="take the file's bytes as they are")


def hints_of(given: argparse.Namespace) -> dict[str, Any]:
    """Those of the options that the user gave, as keywords for Replay."""
    return {name: value for name in Hints._fields if (value := getattr(given, name))}


def as_flags(hints: dict[str, Any]) -> list[str]:
    """The words that give these keywords again on a command line."""
    flags = {f"--{name.replace('_', '-')}": value for name, value in hints.items()}
    return [flag if value is True else f"{flag}={value}" for flag, value in flags.items()]


def tell_summary(path: str, summary: str | None) -> None:
    """Say how much of a log was used."""
    if summary:
        print(printable(f"{path}: {summary}"), file=sys.stderr, flush=True)
