"""Starting a command on a simulated clock of its own, even from under another.

A process cannot leave its launcher's filter, so the new launcher cannot be its descendant. Run as a
program, this module asks the launcher above it to start the new one, and then stands in for the
command: it passes on signals, and ends as the command does. run/siblings.py is the other side.
"""

import contextlib
import marshal
import os
import signal
import socket
import sys
from typing import NamedTuple

from fusetty.host import clock
from fusetty.host.children import python_module

MOST_FDS = 253  # that Linux carries in one message
_PASSED_ON = ("HUP", "INT", "QUIT", "TERM", "ALRM", "USR1", "USR2")
_OUR_FAILURE = 125


class Order(NamedTuple):
    """It comes with descriptors: of the working directory, and then those that `fds` numbers."""

    command: list[str]
    dev: bool
    environment: dict[bytes, bytes]
    fds: list[int]


def own_clock_command(dev: bool) -> list[str]:
    """To go before a command, which gets no mount. With `dev` it gets a /dev of its own."""
    if clock.is_simulated():
        return python_module("fusetty.client.own_clock", str(int(dev)), flags=["-E"])
    options = *["--dev"] * dev, "--no-mount", "--clock=simulated", "--"
    return python_module("fusetty", "run", *options, flags=["-E"])


def _inherited_fds() -> list[int]:
    found = []
    for fd in map(int, os.listdir("/proc/self/fd")):
        with contextlib.suppress(OSError):  # that of the listing itself
            found += [fd] * os.get_inheritable(fd)
    return found


def _stand_in(dev: bool, command: list[str]) -> int:
    order = Order(command, dev, dict(os.environb), _inherited_fds())
    if not (keeper := clock.sibling_socket()):
        print("fusetty: the launcher of this clock can start no other", file=sys.stderr)
        return _OUR_FAILURE
    text = marshal.dumps(tuple(order))
    socket.send_fds(keeper, [b"%8d" % len(text)], [os.open(".", os.O_PATH), *order.fds])
    keeper.sendall(text)
    for fd in order.fds:  # whoever reads one must see its end when the command closes it
        os.close(fd)
    for name in _PASSED_ON:
        signal.signal(signal.Signals[f"SIG{name}"], lambda number, _: keeper.send(bytes([number])))
    try:
        code = int(keeper.recv(16))
    except (ValueError, OSError):
        return _OUR_FAILURE
    if code < 0:
        with contextlib.suppress(OSError):
            signal.signal(-code, signal.SIG_DFL)
        os.kill(os.getpid(), -code)
    return code


if __name__ == "__main__":
    os._exit(_stand_in(sys.argv[1] == "1", sys.argv[2:]))
