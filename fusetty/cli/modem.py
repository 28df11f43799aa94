"""Put Hayes modems at the far ends of ports. ATD1 rings the first, ATD2 the second, and so on.
Any other number answers and echoes."""

import contextlib

from fusetty.cli.common import PORT_HELP, Parser, find_port
from fusetty.cli.daemon import add_daemon_option, serving
from fusetty.far_ends.modem.modem import Modem


def main(arguments: list[str]) -> None:
    parser = Parser("modem", __doc__)
    parser.add_argument("ports", metavar="PORT", nargs="+", help=PORT_HELP)
    parser.add_argument(
        "--format", help="the modems' own, such as '9600 8N1'; default: whatever the program's is"
    )
    add_daemon_option(parser)
    given = parser.parse_args(arguments)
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
