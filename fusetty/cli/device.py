"""The options with which `run` and `explore` put a device behind the command's port."""

import argparse

from fusetty.cli.captures import as_flags
from fusetty.cli.common import Parser
from fusetty.errors import Error
from fusetty.far_ends.choice import Choice


def add_device_options(parser: Parser, required: bool) -> None:
    """device_of() reads them."""
    group = parser.add_argument_group("the device, whose port is in $FUSETTY_PORT")
    add = group.add_mutually_exclusive_group(required=required).add_argument
    add("--replay", metavar="FILE", help="a recording")
    add("--responder", metavar="FILE", help="a responder file")
    add("--attach", metavar="'COMMAND'", help="a simulator, on its standard input and output")
    add("--modem", action="store_true", help="a Hayes modem")
    group.add_argument("--port", metavar="NAME", help="its port; by default, the first on no cable")


def device_of(given: argparse.Namespace, hints: dict[str, object]) -> Choice | None:
    """The one that was asked for, if any."""
    if hints and given.replay is None:
        raise Error(f"{as_flags(hints)[0].partition('=')[0]} goes with --replay")
    for kind in ("replay", "responder", "attach"):
        if (source := getattr(given, kind)) is not None:
            if not source.strip():
                raise Error(f"--{kind} is empty; give it a value")
            return Choice(kind, source, hints)
    return Choice("modem") if given.modem else None
