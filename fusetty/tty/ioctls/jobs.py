"""Controlling terminals and foreground groups."""

import errno

from fusetty.engine.waits import Steps
from fusetty.errors import refusal
from fusetty.model import abi
from fusetty.tty.ioctls.table import Request, ioctl
from fusetty.tty.jobs import Jobs
from fusetty.tty.terminal import Terminal


def _has_job_control(terminal: Terminal) -> bool:
    return terminal.managed.dialect.job_control


def _visible_jobs(request: Request) -> Jobs:
    """A master may ask about its slave; anyone else only about their own terminal."""
    jobs = request.managed.jobs
    if request.terminal is request.managed and not jobs.controls(request.call.pid):
        raise refusal(errno.ENOTTY)
    return jobs


@ioctl(abi.TIOCSCTTY)
def claim(request: Request) -> None:
    steal = request.value & 0xFFFFFFFF == 1
    request.managed.jobs.claim(request.call.pid, steal, request.opening.reads)


@ioctl(abi.TIOCNOTTY)
def leave(request: Request) -> None:
    request.terminal.jobs.leave(request.call.pid)


@ioctl(abi.TIOCGPGRP, gives=4, only=_has_job_control)
def get_foreground(request: Request) -> int:
    return _visible_jobs(request).foreground


@ioctl(abi.TIOCSPGRP, takes=4, only=_has_job_control)
def set_foreground(request: Request) -> Steps[None]:
    terminal = request.managed
    try:
        yield from request.foreground_turn(terminal)
    except OSError as error:
        raise refusal(errno.ENOTTY) if error.errno == errno.EIO else error from None
    terminal.jobs.set_foreground(request.call.pid, request.integer)
    terminal.wake()


@ioctl(abi.TIOCGSID, gives=4)
def get_session(request: Request) -> int:
    if session := _visible_jobs(request).session:
        return session
    raise refusal(errno.ENOTTY)
