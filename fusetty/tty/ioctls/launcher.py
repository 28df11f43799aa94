"""Our own ioctls, with which `fusetty run` does on a program's behalf what FUSE cannot carry."""

import errno
import os

from fusetty.errors import refusal
from fusetty.host import processes
from fusetty.model import abi
from fusetty.tty.ioctls.table import Request, ioctl


@ioctl(abi.FOREGROUND_FOR_ANYONE, gives=4)
def get_foreground_for_anyone(request: Request) -> int:
    """TIOCGPGRP for the launcher, whose controlling terminal this is not."""
    return request.terminal.jobs.foreground


@ioctl(abi.COUNT_INPUT, gives=4)
def count_input(request: Request) -> int:
    """FIONREAD, which like any ioctl fails on a descriptor that has been hung up."""
    return request.terminal.readable()


@ioctl(abi.OPENED_FOR, takes=4)
def offer_to_descendant(request: Request) -> None:
    """The caller has opened this terminal for that thread, which did not ask for O_NOCTTY."""
    thread, opening = request.integer, request.opening
    if processes.process_of(request.call.pid) not in processes.ancestors(thread):
        raise refusal(errno.EPERM)
    if request.terminal is request.managed:
        request.terminal.jobs.offer(thread, opening._replace(flags=opening.flags & ~os.O_NOCTTY))
