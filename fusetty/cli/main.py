"""Choosing the subcommand, and turning errors into one line."""

import importlib
import io
import os
import signal
import sys
import warnings

from fusetty.errors import Error
from fusetty.model.text import printable, unknown
from fusetty.model.version import VERSION

COMMANDS = {
    "mount": "serve the nodes in a directory",
    "umount": "hang every terminal up and unmount",
    "stty": "show or change a terminal's settings and modem lines",
    "run": "run a command that sees the nodes as character devices",
    "status": "list the ports and consoles of a mount",
    "trace": "watch, save or export what happens on a port",
    "attach": "put a real port, a TCP socket or a command behind a port",
    "record": "run a command against a real device, and save the conversation",
    "replay": "play a trace or a capture as a port's far end",
    "respond": "answer on a port as a responder file says",
    "explore": "run a command under every way that its wire can go wrong",
    "modem": "put Hayes modems at the far ends of ports",
    "rfc2217": "serve a port over TCP",
    "doctor": "check that this machine has what fusetty needs",
}


def _usage() -> str:
    listed = "".join(f"  {name:<9}{summary}\n" for name, summary in COMMANDS.items())
    return f"usage: fusetty COMMAND ...\n\n{listed}\n'fusetty COMMAND --help' says more."


def main(arguments: list[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # the locale may be ASCII
    warnings.filterwarnings("ignore", ".* has requests but no replies$")  # the summary says so
    name, *rest = (sys.argv[1:] if arguments is None else arguments) or [""]
    if name in ("", "-h", "--help", "help"):
        print(_usage(), file=sys.stdout if name else sys.stderr)
        return 0 if name else 2
    if name == "--version":
        print("fusetty", VERSION)
        return 0
    try:
        if name not in COMMANDS:
            raise unknown("command", name, COMMANDS)
        code: int | None = importlib.import_module(f"fusetty.cli.{name}").main(rest)
        sys.stdout.flush()
        return code or 0
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # or Python would complain again as it exits
        return 128 + signal.SIGPIPE
    except Error as error:
        message = str(error)
    except OSError as error:
        message = f"{error.filename}: {error.strerror}" if error.filename else str(error.strerror)
    print(f"fusetty: {printable(message)}", file=sys.stderr)
    return 125 if name == "run" else 1
