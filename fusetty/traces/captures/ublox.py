"""u-blox's binary protocol, UBX: where a packet ends, and the time that it bears."""

import itertools
import math
import struct

SYNC = b"\xb5b"
_HEADER = struct.Struct("<2sBBH")  # the sync bytes, a class, an id and the payload's length
_LONGEST_PAYLOAD = 8192
_NAV, _RXM, _HNR, _NAV2 = 0x01, 0x02, 0x28, 0x29  # classes; NAV2's packets are laid out as NAV's
_RAW_MEASUREMENTS = (_RXM, 0x15)
_TIME_FIRST = "01 02 03 04 05 06 07 11 12 17 20 21 22 23 24 25 26 27 28 30 31 32 34 35 36 39 3d 42"
# By class and id, where the time of week is. A packet that is not listed is taken to have none.
_TIME_OFFSETS = {
    **{(_NAV, kind): 0 for kind in bytes.fromhex(f"{_TIME_FIRST} 43 60 61 63")},
    **{(_NAV, kind): 4 for kind in bytes.fromhex("09 13 14 3b 3c 45 64")},
    **{(_NAV, 0x62): 12, (_RXM, 0x10): 0, (_HNR, 0x00): 0, (_HNR, 0x01): 0, (_HNR, 0x02): 8},
}
# Where the kind of fix is in STATUS, SOL, PVT and PVAT, and in HNR's PVT.
_FIX_OFFSETS = {(_NAV, 3): 4, (_NAV, 6): 10, (_NAV, 7): 20, (_NAV, 0x17): 24, (_HNR, 0): 16}
_WEEK = 604_800  # seconds
_LEAP_SECONDS = 18  # by which GPS time is ahead of UTC


def size(data: bytes | bytearray) -> int:
    """How long the packet that `data` begins with would be, as far as can be told. 0 if none."""
    if len(data) < _HEADER.size:
        return _HEADER.size
    length: int = _HEADER.unpack_from(data)[3]
    return _HEADER.size + length + 2 if length <= _LONGEST_PAYLOAD else 0


def is_intact(packet: bytes) -> bool:
    """Whether it is whole, and has the right checksum."""
    body = packet[2:-2]
    checksum = bytes((sum(body) % 256, sum(itertools.accumulate(body)) % 256))
    return len(packet) == size(packet) and packet[-2:] == checksum


def time_of(packet: bytes) -> tuple[float, bool] | None:
    """Seconds of the week in UTC, and whether the packet says that there is a fix."""
    _, group, kind, _ = _HEADER.unpack_from(packet)
    payload = packet[_HEADER.size : -2]
    if (group, kind) == _RAW_MEASUREMENTS and len(payload) >= 8:
        (seconds,) = struct.unpack_from("<d", payload)
        return (seconds - _LEAP_SECONDS, False) if math.isfinite(seconds) else None
    key = _NAV if group == _NAV2 else group, kind
    if key not in _TIME_OFFSETS or len(payload) < _TIME_OFFSETS[key] + 4:
        return None
    seconds = struct.unpack_from("<I", payload, _TIME_OFFSETS[key])[0] / 1000
    has_fix = key in _FIX_OFFSETS and any(payload[_FIX_OFFSETS[key] :][:1])
    return (seconds - _LEAP_SECONDS, has_fix) if seconds <= _WEEK else None
