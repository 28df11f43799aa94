"""Prolific's PL2303HX, which has no serial number."""

from dataclasses import replace

from fusetty.model import abi
from fusetty.model.adapters.adapter import ON_USB, AtB0, By
from fusetty.model.adapters.layout import VENDOR_SPECIFIC, Interface, UsbLayout, bulk, interrupt
from fusetty.model.adapters.speeds import Beyond, Report, Speeds
from fusetty.model.adapters.usb import Usb
from fusetty.model.chip import Chip

_BUILT_IN = {
    *(75, 150, 300, 600, 1200, 1800, 2400, 3600, 4800, 7200, 9600, 14400, 19200, 28800, 38400),
    *(57600, 115200, 230400, 460800, 614400, 921600, 1228800, 2457600, 3000000, 6000000),
}
_CLOCK, _LARGEST_DIVISOR = 384_000_000, 511
_PRESCALERS = (1, 4, 16, 64, 256, 1024, 4096, 16384)


def _made(speed: int) -> int:
    """Any speed that is not built in is the clock over a prescaler and a divisor, rounded down."""
    if speed in _BUILT_IN:
        return speed
    for prescaler in _PRESCALERS:
        if (divisor := _CLOCK // (speed * prescaler)) <= _LARGEST_DIVISOR:
            break
    return _CLOCK // (prescaler * min(divisor, _LARGEST_DIVISOR))


ADAPTER = replace(
    ON_USB,
    name="pl2303",
    # Its driver never stops taking input, so the chip never fills, and never lowers RTS.
    chip=Chip(
        tx_queue=4096 + 2 * 256,
        tx_fifo=256,
        rx_packet=64,
        rx_packets_per_read=4,
        rx_idle_frames=2,
        errors_by_read=True,
    ),
    driver="pl2303",
    usb=Usb(0x067B, 0x2303, "Prolific Technology Inc.", "USB-Serial Controller"),
    layout=UsbLayout(
        "pl2303",
        (Interface(VENDOR_SPECIFIC, (interrupt(1, 10, 1), *bulk(3, 2))),),
        revision=0x300,
        usb_version=0x110,
    ),
    speeds=Speeds(1, 6_000_000, Beyond.CLAMPED, Report.AS_TAKEN, rounding=_made),
    lacks=(*ON_USB.lacks, abi.TIOCGICOUNT),
    drain_waits_for_chip=False,
    unseen_fifo=256,
    xon_xoff=By.CHIP,
    rts_cts=By.CHIP,
    one_flow_control=True,
    only_usual_keys=True,
    open_waits_for_carrier=True,
    at_b0=AtB0.ANY_CHANGE,
)
