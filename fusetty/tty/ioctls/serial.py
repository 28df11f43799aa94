"""What only a serial port can be asked."""

import errno
import os
import struct
from collections.abc import Callable
from typing import cast

from fusetty.engine.waits import Steps
from fusetty.errors import refusal
from fusetty.model import abi
from fusetty.model.adapters.serial_info import SERIAL_STRUCT, SerialInfo
from fusetty.model.adapters.speeds import Beyond
from fusetty.model.cables import Rs485
from fusetty.model.framing import MAX_SPEED
from fusetty.tty.drivers.serial import SerialDriver
from fusetty.tty.ioctls.table import Request, ioctl
from fusetty.tty.terminal import Terminal

RS485 = struct.Struct("3I20x")
_LONGEST_RS485_DELAY = 100  # milliseconds, as on Linux


def _is_serial(terminal: Terminal) -> bool:
    return isinstance(terminal.driver, SerialDriver)


def _has(command: int) -> Callable[[Terminal], bool]:
    return lambda terminal: (
        isinstance(terminal.driver, SerialDriver) and command not in terminal.driver.adapter.lacks
    )


def _driver(request: Request) -> SerialDriver:
    return cast(SerialDriver, request.terminal.driver)


@ioctl(abi.TIOCMGET, gives=4, only=_is_serial)
def get_lines(request: Request) -> int:
    return _driver(request).modem_bits()


@ioctl(abi.TIOCMSET, abi.TIOCMBIS, abi.TIOCMBIC, takes=4, only=_is_serial)
def set_lines(request: Request) -> None:
    mask = ~0 if request.command == abi.TIOCMSET else request.integer
    _driver(request).set_modem_bits(mask, 0 if request.command == abi.TIOCMBIC else request.integer)


@ioctl(abi.TIOCMIWAIT, only=_has(abi.TIOCMIWAIT))
def wait_for_lines(request: Request) -> Steps[None]:
    driver = _driver(request)

    def watched() -> list[int]:
        counts = driver.counts.read()
        return [counts[name] for name, bit in abi.INPUT_LINES.items() if request.value & bit]

    driver.counts.watch_lines()
    before = watched()
    try:
        yield lambda: watched() != before
    except OSError:
        if driver.is_unplugged:
            raise refusal(driver.adapter.unplugged_wait) from None
        raise


@ioctl(abi.COUNT_LINES, only=_is_serial)
def count_lines(request: Request) -> None:
    """For our own servers: count the lines until the last close, as if a TIOCMIWAIT waited."""
    _driver(request).counts.is_watched = True


@ioctl(abi.TIOCGICOUNT, gives=abi.ICOUNT.size, only=_has(abi.TIOCGICOUNT))
def get_counts(request: Request) -> bytes:
    return abi.ICOUNT.pack(
        *(count & 0xFFFFFFFF for count in _driver(request).counts.read().values())
    )


@ioctl(abi.TIOCSERGETLSR, gives=4, only=_has(abi.TIOCSERGETLSR))
def transmitter_is_empty(request: Request) -> int:
    return _driver(request).shows_empty(request.terminal.output.is_empty())


@ioctl(abi.TIOCGSERIAL, gives=SERIAL_STRUCT.size, only=_is_serial)
def get_info(request: Request) -> bytes:
    driver = _driver(request)
    line = os.minor(request.terminal.rdev) - driver.adapter.first_minor
    return SERIAL_STRUCT.pack(*driver.info._replace(line=line if driver.adapter.prefix else 0))


@ioctl(abi.TIOCSSERIAL, takes=SERIAL_STRUCT.size, only=_is_serial)
def set_info(request: Request) -> None:
    driver, wanted = _driver(request), SerialInfo(*SERIAL_STRUCT.unpack(request.data))
    old, rules = driver.info, driver.adapter.setserial
    if "baud_base" in rules.fixed and not wanted.baud_base:
        raise refusal(errno.EINVAL)
    if rules.needs_privilege(old, wanted):
        request.require_admin()
    new = rules.taken(old, wanted)
    is_odd_clock = new.baud_base != old.baud_base and not 9600 <= new.baud_base <= MAX_SPEED
    is_odd_divisor = not 0 <= new.custom_divisor <= new.baud_base
    is_strict = driver.adapter.speeds.beyond is Beyond.REFUSED
    if rules.changes_hardware(old, wanted) or is_odd_clock or (is_odd_divisor and is_strict):
        raise refusal(errno.EINVAL)
    if settings := driver.set_info(new):
        request.terminal.configure(settings)


@ioctl(abi.TIOCGRS485, gives=RS485.size, only=_has(abi.TIOCGRS485))
def get_rs485(request: Request) -> bytes:
    return RS485.pack(*_driver(request).uart.rs485)


@ioctl(abi.TIOCSRS485, takes=RS485.size, gives=RS485.size, only=_has(abi.TIOCSRS485))
def set_rs485(request: Request) -> bytes:
    flags, *delays = RS485.unpack(request.data)
    taken = Rs485()
    if flags & abi.SER_RS485_ENABLED:
        polarities = abi.SER_RS485_RTS_ON_SEND | abi.SER_RS485_RTS_AFTER_SEND
        inverted = flags & polarities == abi.SER_RS485_RTS_AFTER_SEND
        flags &= abi.SER_RS485_ENABLED | abi.SER_RS485_RX_DURING_TX
        flags |= abi.SER_RS485_RTS_AFTER_SEND if inverted else abi.SER_RS485_RTS_ON_SEND
        taken = Rs485(flags, *(min(delay, _LONGEST_RS485_DELAY) for delay in delays))
    _driver(request).uart.set_rs485(taken)
    return RS485.pack(*taken)
