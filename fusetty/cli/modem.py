"""Put Hayes modems at the far ends of ports. ATD1 rings the first, ATD2 the second, and so on.
Any other number answers and echoes."""

import argparse
import contextlib
import itertools
from collections.abc import Iterator
from typing import Any

from fusetty.cli.common import PORT_HELP, Parser, find_port
from fusetty.cli.daemon import add_daemon_option, serving
from fusetty.far_ends.modem.modem import Modem, as_strength, order
from fusetty.model import abi
from fusetty.model.text import unknown

_LEVELS = {"0": False, "1": True, "auto": None}


def main(arguments: list[str]) -> None:
    parser = Parser("modem", __doc__)
    parser.add_argument("ports", metavar="PORT", nargs="+", help=PORT_HELP)
    parser.add_argument(
        "--format", help="the modems' own, such as '9600 8N1'; default: whatever the program's is"
    )
    add_daemon_option(parser)
    add = parser.add_argument_group("instead, tell the modems that are running to").add_argument
    add("--ring", action="store_true", help="take an incoming call, which echoes")
    add("--drop-call", action="store_true", help="lose the other party")
    add("--signal", metavar="N", type=int, help="report 0 to 31, or 99, to AT+CSQ")
    add("--line", metavar="NAME=LEVEL", action="append", default=[], help="drive one, as in dsr=0")
    given = parser.parse_args(arguments)
    if not (orders := list(_orders(given))):
        _serve(given)
    elif given.daemon or given.format:
        parser.error("start the modem first, and then ring it or the like with a second command")
    for name, each in itertools.product(given.ports, orders):
        order(find_port(name), *each)


def _orders(given: argparse.Namespace) -> Iterator[tuple[Any, ...]]:
    if given.signal is not None:
        yield "set_signal", as_strength(given.signal)
    for name, _, level in (text.lower().partition("=") for text in given.line):
        if name not in abi.INPUT_LINES:
            raise unknown("line", name, abi.INPUT_LINES)
        if level not in _LEVELS:
            raise unknown("level", level, _LEVELS)
        yield "set_line", name, _LEVELS[level]
    yield from ((name,) for name in ("drop_call", "ring") if getattr(given, name))


def _serve(given: argparse.Namespace) -> None:
    modems = {
        str(number): Modem(find_port(name), format=given.format)
        for number, name in enumerate(given.ports, 1)
    }
    with serving(given.daemon) as ready, contextlib.ExitStack() as stack:
        for modem in modems.values():
            modem.phonebook.update(modems)
            stack.enter_context(modem)
        ready(*(f"modem on {each.port.name} has the number {n}" for n, each in modems.items()))
        for modem in modems.values():
            modem._join()
