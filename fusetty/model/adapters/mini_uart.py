"""The mini UART of a Raspberry Pi 4."""

from dataclasses import replace

from fusetty.model import abi
from fusetty.model.adapters import uart_16550
from fusetty.model.adapters.adapter import Errors, SpareBits
from fusetty.model.adapters.layout import BuiltIn
from fusetty.model.adapters.pl011 import NOT_ON_A_PI
from fusetty.model.adapters.serial_info import SerialInfo
from fusetty.model.chip import Chip
from fusetty.model.framing import MAX_SPEED

_MODALIAS = "of:NserialT(null)Cbrcm,bcm2835-aux-uart"
_BASE = 500_000_000 // 8  # from the processor's core clock
_PORT_16550 = 3
_FLAGS = 0xA8000040 - (1 << 32)  # UPF_IOREMAP, UPF_FIXED_PORT, UPF_FIXED_TYPE and UPF_SKIP_TEST

ADAPTER = replace(
    uart_16550.ADAPTER,
    name="mini-uart",
    chip=Chip(lacks_pins=NOT_ON_A_PI, tx_fifo=8, fifo_obeys_cts=False),
    first_number=0,
    layout=BuiltIn(
        "platform",
        "bcm2835-aux-uart",
        "{address:x}.serial",
        address=0xFE215040,
        register_shift=2,
        uevent={
            "OF_NAME": "serial",
            "OF_COMPATIBLE_0": "brcm,bcm2835-aux-uart",
            "MODALIAS": _MODALIAS,
        },
        attributes={"modalias": _MODALIAS},
    ),
    speeds=replace(
        uart_16550.ADAPTER.speeds, lowest=_BASE // 0xFFFF, highest=MAX_SPEED, clock=_BASE
    ),
    setserial=replace(
        uart_16550.ADAPTER.setserial,
        initial=SerialInfo(_PORT_16550, irq=15, flags=_FLAGS, xmit_fifo_size=8, baud_base=_BASE),
    ),
    smallest_size=abi.CS7,
    fixed_cflag=abi.CSTOPB | abi.PARENB | abi.PARODD | abi.CMSPAR,
    lacks=(),
    errors=Errors.UNSEEN,
    spare_bits=SpareBits.STORED,
)
