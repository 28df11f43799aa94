"""FTDI's FT4232H, with four ports and no EEPROM."""

from dataclasses import replace

from fusetty.model.adapters import ft2232h
from fusetty.model.adapters.usb import Usb

ADAPTER = replace(
    ft2232h.ADAPTER,
    name="ft4232h",
    chip=ft2232h.ADAPTER.chip._replace(tx_fifo=2048, rx_fifo=2048),
    usb=Usb(0x0403, 0x6011, "FTDI", "Quad RS232-HS"),
    layout=replace(ft2232h.LAYOUT, revision=0x800, ports=4),
)
