"""Run a program against a real serial device, and save the conversation."""

import contextlib
import os
import re
import signal
import sys
from collections.abc import Iterator

from fusetty.cli.child import AWAITED, die_of, run_child
from fusetty.cli.common import Parser
from fusetty.client import place
from fusetty.client.mount import Mount, mount
from fusetty.client.popen import launcher_command
from fusetty.client.port import Port
from fusetty.client.tty_control import TtyControl
from fusetty.far_ends.replay.record import RecordingAttach
from fusetty.model.text import printable
from fusetty.run.job import complain

_PROBING = os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK


def main(arguments: list[str]) -> int:
    parser = Parser("record", __doc__)
    parser.usage = "%(prog)s DEVICE FILE -- COMMAND ..."
    parser.add_argument("device", metavar="DEVICE", help="the real port, such as /dev/ttyUSB0")
    parser.add_argument("file", metavar="FILE", help="the recording to write, or to renew")
    cut = arguments.index("--") if "--" in arguments else len(arguments)
    given, command = parser.parse_args(arguments[:cut]), arguments[cut + 1 :]
    if not command:
        parser.error("name a command after --")
    with mount() as own, contextlib.ExitStack() as stack:
        with _stand_in(own, given.device) as port:
            signal.pthread_sigmask(signal.SIG_BLOCK, AWAITED)  # and so does the far end's thread
            record = stack.enter_context(RecordingAttach(port, given.device, given.file))
        status = _run(command, port, given.device)
    if record.was_used:
        print(printable(f"recorded {given.device} in {given.file}"), file=sys.stderr)
    else:
        complain(
            f"the command did not open {given.device}, so nothing was recorded; "
            "if it finds its port in another way, give it {port} or $FUSETTY_PORT"
        )
    if status < 0:
        die_of(-status)
    return status or int(not record.was_used)


@contextlib.contextmanager
def _stand_in(own: Mount, device: str) -> Iterator[Port]:
    """A port with the device's settings, for a program that relies on an earlier stty.

    The device stays open during the block, because each first open raises DTR.
    """
    with contextlib.ExitStack() as stack:
        port = own.add_port("recorded")
        with contextlib.suppress(OSError):  # attaching it says what is wrong
            stack.callback(os.close, fd := os.open(device, _PROBING))
            settings = TtyControl(fd).settings()
            with open(os.open(port, _PROBING), "rb", buffering=0) as file:
                TtyControl(file.fileno()).configure(settings)  # with -hupcl, DTR now stays up
        yield port


def _run(command: list[str], port: Port, device: str) -> int:
    """In its own /dev, the command finds our port under the device's names."""
    paths = dict.fromkeys((os.path.abspath(device), os.path.realpath(device)))
    aliases = [path for path in paths if re.match("/dev/(?!pts/|shm/)", path)]
    name = device if aliases and os.path.realpath(device) in aliases else port.path

    def renamed(text: str) -> str:
        return re.sub(rf"(?<![\w/.-]){re.escape(device)}(?![\w/.-])", lambda _: name, text)

    options = [f"--mount={port._mount}", *(f"--alias={path}={port.name}" for path in aliases)]
    words = [*launcher_command(*options, dev=False), *map(renamed, place.with_port(command, name))]
    environment = {key: renamed(value) for key, value in place.first_environment().items()}
    return run_child(words, environment | {"FUSETTY_PORT": name})
