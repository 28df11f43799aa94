"""What a gadget must answer for each driver to take it for a chip."""

from tests.guest.gadget import Firmware

_FTDI_STATUS = b"\x01\x60"  # no line is high, and all has been sent


def _ftdi(request):
    return {5: _FTDI_STATUS, 10: b"\x10"}.get(request.number)  # the status, and the latency timer


def _ch340(request):
    return {0x5F: b"\x31", 0x95: b"\xff\xff"}.get(request.number)  # its version, and low lines


class _Cp210x:
    """Its driver asks the chip for DTR and RTS, which it sets in either of two ways."""

    def __init__(self, part):
        self._part, self._lines, self._flow = part, 0, bytes(16)

    def __call__(self, request):
        if request.number == 0x07:  # a mask, and the levels
            mask = request.value >> 8
            self._lines = self._lines & ~mask | request.value & mask
        elif request.number == 0x13:  # how each of the two is to be driven
            self._flow = request.data
            self._lines = bool(self._flow[0] & 0x03) | bool(self._flow[4] & 0xC0) << 1
        elif request.number == 0xFF and request.value == 0x370B:
            return bytes((self._part,))
        return {0x08: bytes((self._lines,)), 0x14: self._flow}.get(request.number)


def _nothing(request):
    return None


FIRMWARE = {
    # An HX says that it is USB 1.1, which no gadget can. With this class it passes for the older
    # H, which has the same divisors but a lower top speed.
    "pl2303": Firmware(0x067B, 0x2303, 0x300, _nothing, device_class=2),
    "option": Firmware(0x2C7C, 0x0125, 0x318, _nothing),
    "ft2232h": Firmware(0x0403, 0x6010, 0x700, _ftdi, header=_FTDI_STATUS),
    "ft4232h": Firmware(0x0403, 0x6011, 0x800, _ftdi, header=_FTDI_STATUS),
    "cp210x": Firmware(0x10C4, 0xEA60, 0x100, _Cp210x(2)),
    "cp2104": Firmware(0x10C4, 0xEA60, 0x100, _Cp210x(4)),
    "ch340": Firmware(0x1A86, 0x7523, 0x264, _ch340),
}
FT232R = Firmware(0x0403, 0x6001, 0x600, _ftdi, header=_FTDI_STATUS)  # QEMU has this chip too
