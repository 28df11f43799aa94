"""A microcontroller that is its own USB serial port. The IDs are those of Linux's gadget."""

import errno
from dataclasses import replace

from fusetty.model import abi
from fusetty.model.adapters.adapter import ON_USB, AtB0, Errors
from fusetty.model.adapters.layout import Interface, UsbLayout, bulk, interrupt
from fusetty.model.adapters.speeds import Report, Speeds
from fusetty.model.adapters.usb import Usb
from fusetty.model.chip import Chip

ADAPTER = replace(
    ON_USB,
    name="cdc-acm",
    chip=Chip(
        has_wire=False,
        tx_transfers=16,
        tx_transfer_size=20 * 64,
        rx_packet=64,
        rx_packets_per_read=2,
        rx_limit=4096 + 16 * 2 * 64,
    ),
    driver="cdc_acm",
    prefix="ttyACM",
    major=166,
    usb=Usb(0x0525, 0xA4A7, "Linux", "Gadget Serial"),
    unique_serial=True,
    layout=UsbLayout(
        "cdc_acm",
        (Interface((2, 2, 1), (interrupt(2, 8, 255),)), Interface((10, 0, 0), bulk(1, 1))),
        revision=0x100,
        ports=7,  # each takes two of USB's 15 endpoints towards the host
        in_firmware=True,
        device_class=(2, 0, 0),
        usb_serial=False,
    ),
    speeds=Speeds(1, 2**32 - 1, report=Report.AS_ASKED),
    errors=Errors.COUNTED,
    uncounted=(*ON_USB.uncounted, "cts", "rx", "tx"),
    ring_edges=(True,),
    unplugged_wait=errno.ENODEV,
    drain_waits_for_chip=False,
    flushes=True,
    b0_lowers=("dtr",),
    at_b0=AtB0.ALL,
    always_high=abi.TIOCM_CTS,
)
