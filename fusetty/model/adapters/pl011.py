"""Arm's PL011, the first UART of a Raspberry Pi 4. It is revision r1p5, whose FIFOs hold 32."""

from dataclasses import replace

from fusetty.model.adapters import uart_16550
from fusetty.model.adapters.adapter import LINUX_FLIP_LIMIT, Adapter, Lines
from fusetty.model.adapters.layout import BuiltIn
from fusetty.model.adapters.serial_info import SerialInfo
from fusetty.model.adapters.speeds import Beyond, Report, Speeds
from fusetty.model.chip import Chip

NOT_ON_A_PI = ("dtr", "dsr", "dcd", "ri")
_PORT_AMBA, _BOOT_AUTOCONF = 32, 0x10000000

ADAPTER = Adapter(
    "pl011",
    Chip(lacks_pins=NOT_ON_A_PI, tx_fifo=32, rx_packet=16, rx_idle_frames=3.2),
    driver="uart-pl011",
    prefix="ttyAMA",
    major=204,
    first_minor=64,
    layout=BuiltIn(
        "amba",
        "uart-pl011",
        "{address:x}.serial",
        address=0xFE201000,
        uevent={"OF_NAME": "serial", "OF_COMPATIBLE_0": "arm,pl011", "MODALIAS": "amba:d00341011"},
        attributes={"id": "00341011"},
    ),
    # It divides 3 MHz in steps of 1/64.
    speeds=Speeds(
        1, 3_000_000, Beyond.OLD_ONE_STAYS, Report.AS_ASKED, clock=192_000_000, divisor_bits=22
    ),
    setserial=replace(
        uart_16550.ADAPTER.setserial,
        initial=SerialInfo(
            _PORT_AMBA, irq=14, flags=_BOOT_AUTOCONF, xmit_fifo_size=32, baud_base=3_000_000
        ),
    ),
    flip_limit=LINUX_FLIP_LIMIT,
    close_discards_stopped=True,
    lines=Lines.WHEN_NEEDED,
)
