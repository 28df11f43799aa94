"""Serve a port over TCP, to one RFC 2217 client at a time. There is no authentication."""

import re

from fusetty.cli.common import PORT_HELP, Parser, find_port
from fusetty.cli.daemon import add_daemon_option, serving
from fusetty.errors import Error
from fusetty.far_ends.rfc2217.server import Rfc2217Server
from fusetty.model.text import quote


def main(arguments: list[str]) -> None:
    parser = Parser("rfc2217", __doc__)
    parser.add_argument("port", metavar="PORT", help=PORT_HELP)
    parser.add_argument(
        "--listen", metavar="[HOST:]PORT", default="2217", help="default: 127.0.0.1:2217"
    )
    parser.add_argument("--format", help="such as '9600 8N1', until the client sets another")
    add_daemon_option(parser)
    given = parser.parse_args(arguments)
    match = re.fullmatch(r"(?:\[?(.*?)\]?:)?([0-9]{1,5})", given.listen)
    if not match:
        raise Error(f"{quote(given.listen)} is not an address; use a form such as 127.0.0.1:2217")
    port, address = find_port(given.port), (match[1] or "127.0.0.1", int(match[2]))
    with (
        serving(given.daemon) as ready,
        Rfc2217Server(port, address, format=given.format) as server,
    ):
        ready(f"{port.name} is at {server.url}")
        server._join()
