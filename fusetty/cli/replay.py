"""Play a recording as a port's far end, and exit when all of it has been played."""

from fusetty.cli.captures import add_hints, tell_summary
from fusetty.cli.common import PORT_HELP, Parser, find_port, until_stopped
from fusetty.cli.daemon import add_daemon_option, serving
from fusetty.far_ends.replay.replay import Replay

_LAST_WORDS = 1.0  # seconds for which --check listens on to a program that keeps the port open


def main(arguments: list[str]) -> None:
    parser = Parser("replay", __doc__)
    add = parser.add_argument
    add("trace", metavar="FILE", help="a saved trace, a debug log, or another tool's capture")
    add("port", metavar="PORT", help=PORT_HELP)
    add("--speed", type=float, default=1, metavar="FACTOR", help="2 halves every pause")
    add("--loop", action="store_true", help="play it again and again, until stopped")
    add("--check", action="store_true", help="fail unless the program sends what was recorded")
    add("--keep-damaged", action="store_true", help="count characters with line errors too")
    add_hints(parser)
    add_daemon_option(parser)
    add = parser.add_mutually_exclusive_group().add_argument
    add("--own-format", action="store_true", help="keep the recording's line format")
    add("--format", help="keep this line format, such as '9600 8N1'")
    options = vars(parser.parse_args(arguments))
    if (daemon := options.pop("daemon")) and options["check"]:
        parser.error("a daemon has no status to give; use 'fusetty run --replay FILE --strict'")
    replay = Replay(find_port(options.pop("port")), **options)
    tell_summary(options["trace"], replay.summary)
    with serving(daemon) as ready, replay, until_stopped():
        ready(f"replaying on {replay.port.name}")
        replay.wait()
        if options["check"]:
            replay._port_closed.wait(_LAST_WORDS)
