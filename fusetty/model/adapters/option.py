"""A cellular modem's ports. The IDs are those of Quectel's EG25-G."""

from dataclasses import replace

from fusetty.model import abi
from fusetty.model.adapters.adapter import ON_USB, Errors
from fusetty.model.adapters.layout import (
    MISCELLANEOUS,
    VENDOR_SPECIFIC,
    Interface,
    UsbLayout,
    bulk,
    interrupt,
)
from fusetty.model.adapters.usb import Usb
from fusetty.model.chip import Chip

ADAPTER = replace(
    ON_USB,
    name="option",
    chip=Chip(has_wire=False, tx_transfers=4, tx_transfer_size=4096, rx_packet=512),
    driver="option1",
    usb=Usb(0x2C7C, 0x0125, "Quectel", "EG25-G"),
    layout=UsbLayout(
        "option",
        (Interface(VENDOR_SPECIFIC, (interrupt(2, 10, 9), *bulk(1, 1, 512))),),
        revision=0x318,
        ports=7,  # each takes two of USB's 15 endpoints towards the host
        in_firmware=True,
        device_class=MISCELLANEOUS,
        megabits=480,
        attributes=0xA0,
        milliamperes=500,
    ),
    fixed_cflag=~(abi.HUPCL | abi.CREAD | abi.CLOCAL),  # its driver takes no settings at all
    lacks=(*ON_USB.lacks, abi.TIOCMIWAIT, abi.TIOCGICOUNT),
    sends_breaks=False,
    errors=Errors.UNSEEN,
    drain_waits_for_chip=False,
    always_high=abi.TIOCM_CTS,
)
