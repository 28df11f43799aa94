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

# Linux charges its limit of 640 KiB half for characters that have no errors.
LINUX_FLIP_LIMIT = 1280 * 1024


class SpareBits(enum.Enum):
    """What becomes of TIOCM_OUT1, TIOCM_OUT2 and TIOCM_LOOP."""

    WORK = enum.auto()
    READ_BACK = enum.auto()  # and nothing more, if they came with DTR or RTS
    STORED = enum.auto()  # they read back, and nothing more
    IGNORED = enum.auto()


class AtB0(enum.Enum):
    """Which settings with a speed of 0 lower the outputs."""

    THE_FIRST = enum.auto()
    ANY_CHANGE = enum.auto()  # of c_cflag, and the first open too
    ALL = enum.auto()


class By(enum.Enum):
    """Who does a kind of flow control."""

    NOBODY = enum.auto()
    DRIVER = enum.auto()  # when the terminal tells it to
    CHIP = enum.auto()  # at once, and when its own FIFO is nearly full


class Errors(enum.Enum):
    """What a driver makes of breaks, parity and framing errors, and overruns."""

    MARKED = enum.auto()  # it counts them, and tells the terminal which characters have them
    MARKED_UNDER_INPCK = enum.auto()  # and otherwise unseen
    COUNTED = enum.auto()  # it cannot tell which characters have them, but passes on a break
    UNSEEN = enum.auto()  # the characters pass for good ones, and a break for a NUL


class Lines(enum.Enum):
    """When a driver learns that a modem line has changed. It can always ask for the levels."""

    ALWAYS = enum.auto()
    WHILE_OPEN = enum.auto()
    WHEN_NEEDED = enum.auto()  # while open: under CRTSCTS, without CLOCAL, or after a TIOCMIWAIT
    IN_PACKETS = enum.auto()  # it compares their levels, so not while it takes no packets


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
    smallest_size: int = abi.CS5  # a smaller one becomes this
    fixed_cflag: int = 0  # these bits stay as they were, and the speeds too with CBAUD
    obeys_cread: bool = True
    b0_keeps_speed: bool = False  # if not, the wire then has 9600 baud

    # Calls
    lacks: tuple[int, ...] = ()  # ioctls that give ENOTTY
    sends_breaks: bool = True  # if not, the calls give ENOTTY
    errors: Errors = Errors.MARKED
    uncounted: tuple[str, ...] = ()  # counters that stay at 0, and lines not to be waited for
    ring_edges: tuple[bool, ...] = (False,)  # the new levels of RI that count
    unplugged_wait: int = errno.EIO  # what an unplug gives a waiting TIOCMIWAIT

    # Input
    flip_limit: int = 640 * 1024  # bytes that may wait for a terminal that is full

    # Output
    drain_waits_for_chip: bool = True
    flushes: bool = True  # if not, nothing that was written can be called back
    close_discards_stopped: bool = False  # the last close flushes what tcflow has stopped
    close_purges_chip: bool = False
    unseen_fifo: int = 0  # the last close sleeps while so many bytes could leave the chip

    # Flow control
    obeys_tcflow: bool = True  # if not, output goes on, and STOP and START wait behind it
    xon_xoff: By = By.DRIVER
    rts_cts: By = By.DRIVER
    one_flow_control: bool = False  # CRTSCTS wins, and IXON stands for IXOFF too
    only_usual_keys: bool = False  # IXON does nothing with IXANY, or other keys than ^Q and ^S
    reads_rts_pin: bool = False  # TIOCMGET shows it when the chip has lowered RTS

    # Modem lines
    lines: Lines = Lines.ALWAYS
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
    b0_keeps_speed=True,
    lacks=(abi.TIOCGRS485, abi.TIOCSRS485, abi.TIOCSERGETLSR),
    uncounted=("buffer_overrun",),
    ring_edges=(False, True),
    flip_limit=LINUX_FLIP_LIMIT,
    flushes=False,
    close_discards_stopped=True,
    obeys_tcflow=False,
    xon_xoff=By.NOBODY,
    rts_cts=By.NOBODY,
    lines=Lines.WHILE_OPEN,
    open_waits_for_carrier=False,
    spare_bits=SpareBits.IGNORED,
)
