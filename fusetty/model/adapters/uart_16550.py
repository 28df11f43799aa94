"""A PC's 16550A, under Linux's 8250 driver."""

from fusetty.model import abi
from fusetty.model.adapters.adapter import LINUX_FLIP_LIMIT, Adapter, Lines
from fusetty.model.adapters.layout import BuiltIn
from fusetty.model.adapters.serial_info import (
    LOW_LATENCY,
    PORT_16550A,
    SPD_HI_FAMILY,
    SPD_MASK,
    SerialInfo,
    Setserial,
)
from fusetty.model.adapters.speeds import Beyond, Report, Speeds
from fusetty.model.chip import Chip

_FOUND_AT_BOOT = 0x10000040  # ASYNC_BOOT_AUTOCONF, ASYNC_SKIP_TEST

ADAPTER = Adapter(
    "16550",
    Chip(tx_fifo=16, fifo_obeys_cts=False, rx_packet=8, rx_idle_frames=4, rx_packet_from=2400),
    driver="serial8250",
    prefix="ttyS",
    first_number=4,  # the host has the first four
    first_minor=64,
    layout=BuiltIn(
        "pnp",
        "serial",
        "01:{number:02x}",
        attributes={"id": "PNP0501"},
        tty_attributes={"rx_trig_bytes": "8"},
    ),
    speeds=Speeds(1, 116_352, Beyond.OLD_ONE_STAYS, Report.AS_TAKEN, clock=115_200),  # 1% over
    setserial=Setserial(
        SerialInfo(
            PORT_16550A,
            port=0x3F8,
            irq=4,
            flags=_FOUND_AT_BOOT,
            xmit_fifo_size=16,
            baud_base=115_200,
        ),
        flags=0x17FFF,
        user_flags=SPD_MASK | LOW_LATENCY,
        fixed=("type", "port", "irq", "xmit_fifo_size", "baud_base"),
        in_place_of_38400=SPD_HI_FAMILY,
    ),
    lacks=(abi.TIOCSRS485,),
    flip_limit=LINUX_FLIP_LIMIT,
    close_discards_stopped=True,
    lines=Lines.WHEN_NEEDED,
    raised_while_open=abi.TIOCM_OUT2,
)
