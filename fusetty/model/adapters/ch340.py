"""WCH's CH340G, which has no maker's name and no serial number."""

from dataclasses import replace

from fusetty.model import abi
from fusetty.model.adapters.adapter import ON_USB, AtB0, By, Errors
from fusetty.model.adapters.layout import VENDOR_SPECIFIC, Interface, UsbLayout, bulk, interrupt
from fusetty.model.adapters.speeds import Beyond, Report, Speeds
from fusetty.model.adapters.usb import Usb
from fusetty.model.chip import Chip

ADAPTER = replace(
    ON_USB,
    name="ch340",
    # Its driver never stops taking input, so the chip never fills, and never lowers RTS.
    chip=Chip(tx_queue=4096 + 2 * 32, tx_fifo=32, rx_packet=32, rx_idle_frames=3),
    driver="ch341-uart",
    usb=Usb(0x1A86, 0x7523, product="USB Serial"),
    layout=UsbLayout(
        "ch341",
        (Interface((0xFF, 1, 2), (*bulk(2, 2, 32), interrupt(1, 8, 1))),),
        revision=0x264,
        device_class=VENDOR_SPECIFIC,
        usb_version=0x110,
        control_packet=8,
        milliamperes=98,
    ),
    speeds=Speeds(
        46, 3_000_000, Beyond.CLAMPED, Report.AS_ASKED, clock=12_000_000, odd_divisors_from=9
    ),
    lacks=(*ON_USB.lacks, abi.TIOCGICOUNT),
    errors=Errors.UNSEEN,
    drain_waits_for_chip=False,
    rts_cts=By.CHIP,
    open_waits_for_carrier=True,
    at_b0=AtB0.ANY_CHANGE,
)
