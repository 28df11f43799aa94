"""What an adapter can say. Every default is the ideal port's."""

import enum
import errno
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from fusetty.errors import Error
from fusetty.model import abi
from fusetty.model.adapters.layout import BuiltIn, UsbLayout
from fusetty.model.adapters.serial_info import (
    CLOSE_TIMES,
    PORT_16550A,
    SPD_HI_FAMILY,
    SerialInfo,
    Setserial,
)
from fusetty.model.adapters.speeds import Speeds
from fusetty.model.adapters.usb import Usb
from fusetty.model.chip import Chip

_TAKES_ALL = Setserial(
    SerialInfo(PORT_16550A, xmit_fifo_size=16, baud_base=115200),
    flags=~0,
    privileged=("baud_base", *CLOSE_TIMES),
    in_place_of_38400=SPD_HI_FAMILY,
)


class SpareBits(enum.Enum):
    """What becomes of TIOCM_OUT1, TIOCM_OUT2 and TIOCM_LOOP."""

    WORK = enum.auto()
    READ_BACK = enum.auto()  # and nothing more, if they came with DTR or RTS
    IGNORED = enum.auto()


class AtB0(enum.Enum):
    """Which settings with a speed of 0 lower the outputs."""

    THE_FIRST = enum.auto()
    ANY_CHANGE = enum.auto()  # of c_cflag, and the first open too
    ALL = enum.auto()


@dataclass(frozen=True, eq=False)
class Adapter:
    name: str
    chip: Chip = field(default_factory=Chip)

    # Identity
    driver: str = ""  # the kernel's name for it
    prefix: str | None = None  # of its names in /dev
    major: int = 4
    first_number: int = 0  # the lowest that a port is given
    first_minor: int = 0  # of number 0
    usb: Usb | None = None
    unique_serial: bool = False  # no two leave the factory with the same serial number
    layout: UsbLayout | BuiltIn | None = None  # what sysfs shows of it

    # Settings
    speeds: Speeds = field(default_factory=Speeds)
    setserial: Setserial = _TAKES_ALL
    refused_sizes: tuple[int, ...] = ()  # the old size stays
    unmade_sizes: tuple[int, ...] = ()  # the driver takes them, but the chip makes 8 bits
    obeys_cread: bool = True

    # Calls
    lacks: tuple[int, ...] = ()  # ioctls that give ENOTTY
    uncounted: tuple[str, ...] = ()  # counters that stay at 0, and lines not to be waited for
    ring_edges: tuple[bool, ...] = (False,)  # the new levels of RI that count
    unplugged_wait: int = errno.EIO  # what an unplug gives a waiting TIOCMIWAIT

    # Output
    drain_waits_for_chip: bool = True
    flushes: bool = True  # if not, nothing that was written can be called back
    obeys_tcflow: bool = True
    xon_xoff: bool = True
    rts_cts: bool = True

    # Modem lines
    open_waits_for_carrier: bool = True
    hangs_up: bool = True  # when carrier is lost
    b0_lowers: tuple[str, ...] = ("dtr", "rts")
    at_b0: AtB0 = AtB0.THE_FIRST
    spare_bits: SpareBits = SpareBits.WORK
    raised_while_open: int = 0  # of those
    always_high: int = 0  # to TIOCMGET

    def usb_for(self, port: str, overrides: Mapping[str, object]) -> Usb | None:
        """The identity of the port with this name, which is the same in every run."""
        usb = self.usb
        if usb is None and overrides:
            raise Error(
                f"the {self.name} adapter is not on USB; remove usb, or use one such as ftdi"
            )
        if usb and self.unique_serial:
            usb = replace(usb, serial=f"{usb.serial}{zlib.crc32(port.encode()):08X}")
        return usb and usb.changed(overrides)


# What Linux's USB serial drivers have in common.
ON_USB = Adapter(
    "usb",
    prefix="ttyUSB",
    major=188,
    setserial=Setserial(),
    obeys_cread=False,
    lacks=(abi.TIOCGRS485, abi.TIOCSRS485, abi.TIOCSERGETLSR),
    uncounted=("buffer_overrun",),
    ring_edges=(False, True),
    flushes=False,
    obeys_tcflow=False,
    open_waits_for_carrier=False,
    spare_bits=SpareBits.IGNORED,
)
