"""Draining, flushing, stopping and breaking, and the calls that need privilege."""

import errno

from fusetty.engine.calls import ERESTARTSYS
from fusetty.engine.waits import Steps, sleep
from fusetty.errors import refusal
from fusetty.host import processes
from fusetty.model import abi
from fusetty.tty.ioctls.table import Request, ioctl

BREAK_SECONDS = 0.25


@ioctl(abi.TCSBRK, abi.TCSBRKP, abi.TIOCSBRK)
def drain_and_break(request: Request) -> Steps[None]:
    terminal, driver = request.terminal, request.terminal.driver
    yield from request.foreground_turn(terminal)
    try:
        yield terminal.output.is_empty
        is_break = not (request.command == abi.TCSBRK and request.value)
        if is_break and not driver.sends_breaks:
            raise refusal(errno.ENOTTY)
        if request.command == abi.TIOCSBRK:
            driver.set_break(True)
        elif driver.has_wire and is_break:
            driver.set_break(True)
            try:
                tenths = (
                    0 if terminal.dialect.break_ignores_duration else request.value & 0xFFFFFFFF
                )
                yield from sleep(terminal.clock, tenths / 10 or BREAK_SECONDS, terminal.wake)
            finally:
                driver.set_break(False)
    except OSError as error:
        # These are not restarted: a break would be sent twice.
        raise refusal(errno.EINTR) if error.errno == ERESTARTSYS else error from None


@ioctl(abi.TIOCCBRK)
def end_break(request: Request) -> Steps[None]:
    yield from request.foreground_turn(request.terminal)
    if not request.terminal.driver.sends_breaks:
        raise refusal(errno.ENOTTY)
    request.terminal.driver.set_break(False)


@ioctl(abi.TCXONC)
def control_flow(request: Request) -> Steps[None]:
    terminal, action = request.terminal, request.value
    yield from request.foreground_turn(terminal)
    if action == abi.TCOON and terminal.stopped and terminal.dialect.tcoon_ends_any_stop:
        terminal.stop_output(True)  # the call takes over the STOP character's stop
        terminal.stop_output(False)
        terminal.output.send_echo()
    elif action in (abi.TCOOFF, abi.TCOON):
        terminal.stop_output(action == abi.TCOOFF)
    elif action in (abi.TCIOFF, abi.TCION):
        terminal.send_flow_char(abi.VSTOP if action == abi.TCIOFF else abi.VSTART)
    else:
        raise refusal(errno.EINVAL)


@ioctl(abi.TCFLSH)
def flush(request: Request) -> Steps[None]:
    terminal, which = request.terminal, request.value
    yield from request.foreground_turn(terminal)
    if which not in (abi.TCIFLUSH, abi.TCOFLUSH, abi.TCIOFLUSH):
        raise refusal(errno.EINVAL)
    if which != abi.TCOFLUSH:
        terminal.flush_input()
    if which != abi.TCIFLUSH:
        terminal.flush_output()


@ioctl(abi.TIOCOUTQ, gives=4)
def count_output(request: Request) -> int:
    return request.terminal.output.queued()


@ioctl(abi.TIOCSTI, takes=1)
def fake_input(request: Request) -> None:
    pid = request.call.pid
    if not processes.is_admin(pid):
        if not processes.tiocsti_is_allowed():
            raise refusal(errno.EIO)
        if not request.terminal.jobs.controls(pid):
            raise refusal(errno.EPERM)
    request.terminal.input.receive(request.data)


@ioctl(abi.TIOCVHANGUP)
def hang_up(request: Request) -> None:
    request.require_admin()
    request.terminal.hang_up()


@ioctl(abi.TIOCCONS)
def redirect_console(request: Request) -> None:
    redirect = request.terminal.redirect
    request.require_admin()
    if request.terminal is redirect.console:
        redirect.target = None
    elif redirect.live_target():
        raise refusal(errno.EBUSY)
    elif not request.opening.writes:
        raise refusal(errno.EBADF)
    else:
        redirect.target = request.handle
