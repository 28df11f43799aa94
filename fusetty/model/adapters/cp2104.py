"""Silicon Labs' CP2104."""

from dataclasses import replace

from fusetty.model.adapters import cp210x
from fusetty.model.adapters.layout import VENDOR_SPECIFIC, Interface, UsbLayout, bulk
from fusetty.model.adapters.speeds import Beyond, Report, Speeds
from fusetty.model.adapters.usb import Usb


def _made(speed: int) -> int:
    """The chip divides 24 MHz, or for its lowest speeds 6 MHz, by the nearest whole number."""
    clock = 24_000_000 if speed > 365 else 6_000_000
    return clock // int(clock / speed + 0.5)


ADAPTER = replace(
    cp210x.ADAPTER,
    name="cp2104",
    chip=cp210x.ADAPTER.chip._replace(tx_fifo=576),
    usb=Usb(0x10C4, 0xEA60, "Silicon Labs", "CP2104 USB to UART Bridge Controller"),
    unique_serial=True,
    layout=UsbLayout(
        "cp210x", (Interface(VENDOR_SPECIFIC, bulk(1, 1), named=True),), revision=0x100
    ),
    speeds=Speeds(300, 2_000_000, Beyond.CLAMPED, Report.AS_TAKEN, rounding=_made),
)
