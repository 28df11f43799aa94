"""u-blox's binary protocol, UBX: where a packet ends, and the time that it bears."""

import itertools
import math
import struct

SYNC = b"\xb5b"
_HEADER = struct.Struct("<2sBBH")  # the sync bytes, a class, an id and the payload's length
_LONGEST_PAYLOAD = 8192
_NAVIGATION = (0x01, 0x28, 0x29)  # the classes NAV, HNR and NAV2
_RAW_MEASUREMENTS = (0x02, 0x15)
# By id, where the time of week is in a navigation packet that begins with a version.
_TIME_OFFSETS = dict.fromkeys((0x09, 0x13, 0x14, 0x3B, 0x3C, 0x64), 4) | {0x62: 12}
_FIX_OFFSETS = {0x03: 4, 0x06: 10, 0x07: 20}  # of the kind of fix in STATUS, SOL and PVT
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
    offset = _TIME_OFFSETS.get(kind, 0)
    if group not in _NAVIGATION or len(payload) < offset + 4:
        return None
    has_fix = kind in _FIX_OFFSETS and any(payload[_FIX_OFFSETS[kind] :][:1])
    return struct.unpack_from("<I", payload, offset)[0] / 1000 - _LEAP_SECONDS, has_fix
