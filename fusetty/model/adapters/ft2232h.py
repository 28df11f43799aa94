"""FTDI's FT2232H, with two ports and no EEPROM."""

from dataclasses import replace

from fusetty.model.adapters import ftdi
from fusetty.model.adapters.layout import Interface, UsbLayout, bulk
from fusetty.model.adapters.serial_info import SerialInfo
from fusetty.model.adapters.usb import Usb

LAYOUT = UsbLayout(
    "ftdi_sio",
    (Interface((0xFF, 0xFF, 0xFF), bulk(1, 2, 512), named=True),),
    revision=0x700,
    ports=2,
    megabits=480,
    milliamperes=500,
)

ADAPTER = replace(
    ftdi.ADAPTER,
    name="ft2232h",
    chip=ftdi.ADAPTER.chip._replace(
        tx_fifo=4096, rx_packet=510, rx_packets_per_read=1, rx_limit=5120, rx_fifo=4096
    ),
    usb=Usb(0x0403, 0x6010, "FTDI", "Dual RS232-HS"),
    unique_serial=False,
    layout=LAYOUT,
    # Low speeds use the FT232R's clock, and overflow alike.
    speeds=replace(ftdi.ADAPTER.speeds, highest=12_000_000, clock=96_000_000, divisor_bits=19),
    setserial=replace(ftdi.ADAPTER.setserial, initial=SerialInfo(baud_base=60_000_000)),
)
