"""Put a real serial port, a TCP socket or a command behind a port, until stopped."""

from fusetty.cli.common import PORT_HELP, Parser, find_port, until_stopped
from fusetty.cli.daemon import add_daemon_option, serving
from fusetty.far_ends.attach.attach import Attach


def main(arguments: list[str]) -> None:
    parser = Parser("attach", __doc__)
    parser.usage = "%(prog)s PORT [OPTION ...] (--device PATH | --tcp HOST:PORT | -- COMMAND ...)"
    add = parser.add_argument
    add("port", metavar="PORT", help=PORT_HELP)
    add("--device", metavar="PATH", help="a real serial port")
    add("--tcp", metavar="HOST:PORT", help="a raw serial socket; DCD is up while it is connected")
    add("--reset-on", metavar="LINE", help="restart COMMAND when the program raises dtr, or rts")
    add("--on-reset", metavar="SHELL_COMMAND", help="run this on a reset, in place of the restart")
    add("--terminal", action="store_true", help="run COMMAND on a terminal, so that it prompts")
    add("--drop-while-closed", action="store_true", help="lose what is sent to the closed port")
    add("--format", help="the far end's own line format, such as '9600 8N1'")
    add("--keep-damaged", action="store_true", help="pass on characters with line errors too")
    add_daemon_option(parser)
    cut = arguments.index("--") if "--" in arguments else len(arguments)
    options, command = vars(parser.parse_args(arguments[:cut])), arguments[cut + 1 :] or None
    if [options["device"], options["tcp"], command].count(None) != 2:
        parser.error("give one of --device PATH, --tcp HOST:PORT and -- COMMAND")
    daemon = options.pop("daemon")
    attach = Attach(find_port(options.pop("port")), command=command, **options)
    with serving(daemon) as ready, attach, until_stopped():
        ready(f"attached {attach._peer.name} to {attach.port.name}")
        attach._join()
