"""A receiver's log plays unchanged, at the times that it bears."""

import random
import struct

import pytest

from fusetty.traces.file import load


@pytest.fixture
def play(tmp_path):
    def events(log):
        (tmp_path / "f").write_bytes(log)
        return [(event["time"], bytes.fromhex(event["data"])) for event in load(tmp_path / "f")[1]]

    return events


def ubx(kind, payload):
    body = bytes(kind) + struct.pack("<H", len(payload)) + payload
    first = second = 0
    for byte in body:
        first = (first + byte) % 256
        second = (second + first) % 256
    return b"\xb5b" + body + bytes([first, second])


def pvt(seconds, fix=3, rest=bytes(71)):
    return ubx((1, 7), struct.pack("<I16xB", round(seconds * 1000), fix) + rest)


@pytest.mark.parametrize("data", [b"\1\n\2", b"\n\2", b"\1\r\2", b"a\nb", b"\1 \n#\n\n", b"\x1f"])
@pytest.mark.parametrize("end", [b"\r\n", b"*00\r\n"])
def test_binary_in_a_sentence_is_unchanged(play, data, end):
    log = b"$GPTXT,a\r\n$PXYZ,BIN," + data + end + b"$GPTXT,b\r\n"
    assert b"".join(data for _, data in play(log)) == log


@pytest.mark.parametrize(
    ("fixes", "times"),
    [
        ("120000,A 120001,A 080000,V 120003,V 120004,V", [0, 1, 2, 3, 4]),
        ("120000,A 160000,V 120002,A", [0, 1, 2]),
        ("120000,A 080000,V 120030,A 120031,A", [0, 1, 30, 31]),  # a tunnel
        ("120000,A 120100,A", [0, 60]),
    ],
)
def test_only_two_fixes_prove_a_long_pause(play, fixes, times):
    log = "".join(f"$GPRMC,{fix}\r\n" for fix in fixes.split())
    assert [time for time, _ in play(log.encode())] == times


def test_ublox_packets_keep_their_times(play):
    position = ubx((1, 0x14), struct.pack("<4xI28x", 604_799_200))  # its time follows a version
    packets = [pvt(604_799), ubx((5, 1), b"\6\0"), position, pvt(0), pvt(60)]
    assert play(b"".join(packets)) == list(zip([0, 0, 0.2, 1, 61], packets, strict=True))


def test_a_cold_start_is_no_pause(play):
    assert [time for time, _ in play(pvt(1, 0) + pvt(2, 0) + pvt(9000) + pvt(9001))] == [0, 1, 2, 3]


@pytest.mark.parametrize("leap", [18, 16])
def test_sentences_and_packets_together(play, leap):
    messages = [
        message
        for second in range(3)
        for message in (
            b"$GPRMC,12000%d,A*%02X\r\n" % (second, 0x09 ^ second),
            pvt(43200 + leap + second),
        )
    ]
    assert play(b"".join(messages)) == list(zip([0, 0, 1, 1, 2, 2], messages, strict=True))


def test_any_bytes_may_be_in_a_packet(play):
    chance = random.Random(1)
    odd = [b"\n$GPTXT,quoted \n", b"\r", b"\n#\n", b"\xb5b"]
    packets = [pvt(n, rest=chance.randbytes(60) + chance.choice(odd)) for n in range(2000)]
    played = play(b"\x00cut" + b"".join(packets))
    assert played == [(0, b"\x00cut"), *enumerate(packets)]


@pytest.mark.parametrize(
    ("kind", "offset"),
    [((1, 0x40), None), ((1, 0xEE), None), ((0x28, 2), 8), ((0x29, 0x3B), 4), ((2, 0x10), 0)],
    ids=["NAV-EKFSTATUS", "unknown", "HNR-INS", "NAV2-SVIN", "RXM-RAW"],
)
def test_a_ublox_packets_time_is_where_its_kind_has_it(play, kind, offset):
    payload = bytes(offset or 0) + struct.pack("<I", 100_500) + bytes(24)
    times = [time for time, _ in play(pvt(100) + ubx(kind, payload) + pvt(101))]
    assert times == [0, 0 if offset is None else 0.5, 1]
