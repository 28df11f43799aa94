"""FTDI's FT232R."""

from dataclasses import replace

from fusetty.model import abi
from fusetty.model.adapters.adapter import ON_USB, AtB0, By, Lines, SpareBits
from fusetty.model.adapters.layout import Interface, UsbLayout, bulk
from fusetty.model.adapters.serial_info import SerialInfo, Setserial
from fusetty.model.adapters.speeds import Beyond, Report, Speeds
from fusetty.model.adapters.usb import Usb
from fusetty.model.chip import Chip

ADAPTER = replace(
    ON_USB,
    name="ftdi",
    chip=Chip(
        tx_queue=4096 + 2 * 256,
        tx_fifo=128,
        rx_packet=62,
        rx_packets_per_read=8,
        latency_timer=0.016,
        errors_by_packet=True,
        rx_limit=4608,
        rx_fifo=256,
        rx_margin=32,
    ),
    driver="ftdi_sio",
    usb=Usb(0x0403, 0x6001, "FTDI", "FT232R USB UART"),
    unique_serial=True,
    layout=UsbLayout(
        "ftdi_sio",
        (Interface((0xFF, 0xFF, 0xFF), bulk(1, 2), named=True),),
        revision=0x600,
        control_packet=8,
        attributes=0xA0,
        milliamperes=90,
    ),
    speeds=Speeds(
        1, 3_000_000, Beyond.FALLS_BACK, Report.AS_TAKEN, clock=24_000_000, divisor_bits=17
    ),
    setserial=Setserial(SerialInfo(baud_base=24_000_000), flags=0x1FFFF, rewrites_speed=True),
    refused_sizes=(abi.CS6,),
    unmade_sizes=(abi.CS5,),
    lacks=(abi.TIOCGRS485, abi.TIOCSRS485),
    xon_xoff=By.CHIP,
    rts_cts=By.CHIP,
    one_flow_control=True,
    lines=Lines.IN_PACKETS,
    spare_bits=SpareBits.READ_BACK,
    at_b0=AtB0.ANY_CHANGE,
)
