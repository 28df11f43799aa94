"""How many whole packets each USB driver waits for, before a program sees any of them."""

import contextlib
import os

import pytest

from fusetty.model.adapters import ADAPTERS
from tests.guest.firmware import FIRMWARE, FT232R
from tests.guest.gadget import Gadget
from tests.guest.test_gadgets import RealOnGadget
from tests.rig import RAW


@pytest.mark.parametrize("adapter", ["ftdi", "cp210x", "pl2303"])
def test_a_read_ends_when_it_is_full_or_a_short_packet_comes(adapter):
    firmware, chip = FIRMWARE.get(adapter, FT232R), ADAPTERS[adapter].chip
    with Gadget(firmware, "full-speed") as gadget:
        real = RealOnGadget(gadget, firmware.header)
        with contextlib.closing(real.open().stty(f"{RAW} 115200")) as port:

            def unread_after(*sizes):
                for size in sizes:
                    real.send(bytes(size))
                real.wait()
                with contextlib.suppress(BlockingIOError):
                    return len(os.read(port.fd, 4096))
                return 0

            packet, count = chip.rx_packet, chip.rx_packets_per_read
            assert unread_after(*[packet] * (count - 1)) == 0
            assert unread_after(packet) == count * packet
            assert unread_after(packet, 3) == packet + 3
