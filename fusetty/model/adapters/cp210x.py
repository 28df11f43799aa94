"""Silicon Labs' CP2102."""

from dataclasses import replace

from fusetty.model import abi
from fusetty.model.adapters.adapter import ON_USB, AtB0, By, Errors
from fusetty.model.adapters.layout import VENDOR_SPECIFIC, Interface, UsbLayout, bulk
from fusetty.model.adapters.speeds import Beyond, Report, Speeds
from fusetty.model.adapters.usb import Usb
from fusetty.model.chip import Chip

# The driver rounds as Silicon Labs' AN205 says that the chip does.
_STEPS = (
    *((speed, speed) for speed in (300, 600, 1200, 1800, 2400, 4000)),
    *((4803, 4800), (7207, 7200), (9612, 9600), (14428, 14400), (16062, 16000), (19250, 19200)),
    *((28912, 28800), (38601, 38400), (51558, 51200), (56280, 56000), (58053, 57600)),
    *((64111, 64000), (77608, 76800), (117028, 115200), (129347, 128000), (156868, 153600)),
    *((237832, 230400), (254234, 250000), (273066, 256000), (491520, 460800)),
    *((567138, 500000), (670254, 576000), (999999, 921600)),
)

ADAPTER = replace(
    ON_USB,
    name="cp210x",
    chip=Chip(
        tx_queue=4096 + 2 * 256,
        tx_fifo=640,
        rx_packet=64,
        rx_packets_per_read=4,
        rx_idle_frames=2,
        rx_limit=4608,
        rx_fifo=576,
        rx_margin=128,
    ),
    driver="cp210x",
    usb=Usb(0x10C4, 0xEA60, "Silicon Labs", "CP2102 USB to UART Bridge Controller", "0001"),
    layout=UsbLayout(
        "cp210x",
        (Interface(VENDOR_SPECIFIC, bulk(1, 1), named=True),),
        revision=0x100,
        usb_version=0x110,
    ),
    speeds=Speeds(300, 1_000_000, Beyond.CLAMPED, Report.AS_TAKEN, _STEPS),
    lacks=(*ON_USB.lacks, abi.TIOCMIWAIT),
    errors=Errors.MARKED_UNDER_INPCK,
    uncounted=(*ON_USB.uncounted, *abi.INPUT_LINES, "rx", "tx"),
    close_purges_chip=True,
    xon_xoff=By.CHIP,
    rts_cts=By.CHIP,
    reads_rts_pin=True,
    hangs_up=False,
    at_b0=AtB0.ALL,
)
