"""Answer on a port as a responder file says, until stopped. If the file says where a request ends,
those that match nothing are shown on standard error."""

import sys

from fusetty.cli.common import PORT_HELP, Parser, find_port
from fusetty.cli.daemon import add_daemon_option, serving
from fusetty.far_ends.responder import Responder
from fusetty.far_ends.responder.file import read
from fusetty.model.text import show_bytes
from fusetty.traces.file import Event

_SHOWN = 100  # bytes of a request


class _Reporting(Responder):
    """It may run for days, so it keeps no lists."""

    def _on_event(self, event: Event) -> None:
        super()._on_event(event)
        for request in self._unmatched:
            print(f"no reply matched {show_bytes(request, _SHOWN)}", file=sys.stderr, flush=True)
        self._unmatched.clear()
        self._matched.clear()


def main(arguments: list[str]) -> None:
    parser = Parser("respond", __doc__)
    parser.add_argument("file", metavar="FILE", help="a responder file, in TOML")
    parser.add_argument("port", metavar="PORT", help=PORT_HELP)
    parser.add_argument(
        "--format", help="the device's own, such as '9600 8N1'; default: the file's"
    )
    add_daemon_option(parser)
    given = parser.parse_args(arguments)
    description = read(given.file)
    device = _Reporting.load(find_port(given.port), description, format=given.format)
    with serving(given.daemon) as ready, device:
        ready(f"responding on {device.port.name}")
        device._join()
