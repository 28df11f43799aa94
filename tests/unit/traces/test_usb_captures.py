"""USB traffic, laid out as usbmon's documentation and those of pcapng and USBPcap say."""

import struct

import pytest

from fusetty import Error
from fusetty.traces.file import load

LONG = bytes(range(100))
# Seconds, device, endpoint and data. 0x81 is the endpoint towards the host.
FTDI = [
    (1.0, 5, 0x02, b"AT\r"),
    (1.125, 5, 0x81, b"\x01\x60"),
    (1.25, 5, 0x81, b"\x01\x60OK"),
]
WANTED = [(0, "tx", b"AT\r"), (0.25, "rx", b"OK")]


def text(transfers):
    lines = ["d5ea89a0 900000 S Ci:1:001:0 s a3 00 0000 0003 0004 4 <"]
    for time, device, endpoint, data in transfers:
        start, place = f"ffff8800 {round(time * 1e6)}", f"1:{device:03}:{endpoint & 15}"
        words = f"{len(data)} = {data[:32].hex(' ', -4)}"
        if endpoint & 0x80:
            lines += [f"{start} S Bi:{place} -115 512 <", f"{start} C Bi:{place} 0 {words}"]
        else:
            lines += [f"{start} S Bo:{place} -115 {words}", f"{start} C Bo:{place} 0 {len(data)} >"]
    return "\n".join(lines).encode()


def packets(transfers, link, order):
    for time, device, endpoint, data in transfers:
        for event in (b"S", b"C"):
            own = data if (event == b"C") == bool(endpoint & 0x80) else b""
            if link == 249:
                fields = 27, event == b"C", 1, device, endpoint, 3, len(own)
                yield time, struct.pack("<H14xBHHBBI", *fields) + own
            else:
                fields = event, 3 if endpoint & 15 else 2, endpoint, device, 1, len(data), len(own)
                header = struct.pack(f"{order}8xcBBBH18xII8x", *fields)
                yield time, header + bytes(16 * (link == 220)) + own


def pcap(transfers, link=189, order=">"):
    file = struct.pack(f"{order}IHH8xII", 0xA1B2C3D4, 2, 4, 65535, link)
    for time, data in packets(transfers, link, order):
        file += struct.pack(f"{order}4I", int(time), round(time % 1 * 1e6), len(data), len(data))
        file += data
    return file


def pcapng(transfers, link=220):
    def block(kind, body):
        body += bytes(-len(body) % 4)
        return struct.pack(f"<II{len(body)}sI", kind, len(body) + 12, body, len(body) + 12)

    file = block(0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1))
    file += block(1, struct.pack("<HxxI HH8s HHB3x4x", link, 0, 2, 7, b"usbmon1", 9, 1, 9))
    for time, data in packets(transfers, link, "<"):
        ticks = divmod(1_935_300_000 * 10**9 + round(time * 1e9), 1 << 32)
        file += block(6, struct.pack("<5I", 0, *ticks, len(data), len(data)) + data)
    return file + block(5, bytes(12))


@pytest.fixture
def read(tmp_path):
    def events(content, **hints):
        (tmp_path / "f").write_bytes(content)
        header, events = load(tmp_path / "f", **hints)
        header.require_whole()
        return [(event["time"], event["event"], bytes.fromhex(event["data"])) for event in events]

    return events


@pytest.mark.parametrize("form", [text, pcap, pcapng, lambda each: pcapng(each, 249)])
def test_ftdis_status_bytes_are_removed(read, form):
    assert read(form(FTDI)) == WANTED
    assert read(form([FTDI[0], (1.25, 5, 0x81, b"OK")])) == WANTED


def test_each_packet_of_a_transfer_has_a_status(read):
    full_speed = b"\x31\x60" + LONG[:62] + b"\x31\x60" + LONG[62:]
    for data in (full_speed, b"\x32\x60" + LONG):
        assert read(pcapng([(0, 5, 0x81, data)])) == [(0, "rx", LONG)]


def test_a_modbus_reply_is_not_taken_for_a_status(read):
    assert read(text([(0, 5, 0x81, b"\1\3\2\0\x2b")])) == [(0, "rx", b"\1\3\2\0\x2b")]


def test_what_may_be_a_status_needs_the_descriptor_or_the_users_word(read):
    transfers = [(0, 5, 0x81, b"\xb1\0OK")]
    with pytest.raises(Error, match="give --data ftdi"):
        read(pcapng(transfers))
    assert read(pcapng(transfers), data="plain") == [(0, "rx", b"\xb1\0OK")]
    set_speed = b"ffff8800 0 S Co:1:005:0 s 40 03 809c 0000 0000 0\n"
    assert read(set_speed + text(transfers)) == [(0, "rx", b"OK")]
    descriptor = 0, 5, 0x80, bytes.fromhex("12010002000000080304016000060102 0301")
    assert read(pcapng([descriptor, *transfers])) == [(0, "rx", b"OK")]


def test_a_disk_is_passed_over_and_another_adapter_is_asked_about(read):
    assert read(text([(0, 4, 2, b"USBC" + bytes(27)), *FTDI])) == WANTED
    for other, only in (((0, 6, 2, b"x"), "1:005"), ((0, 5, 4, b"x"), "1:5:1,2")):
        with pytest.raises(Error, match="--only"):
            read(text([other, *FTDI]))
        assert read(text([other, *FTDI]), only=only) == WANTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text([(0, 5, 2, LONG)]), "line 2 has only 32 of its 100 bytes"),
        (text([*FTDI, (2, 5, 0x81, b"\x01\x64x")]), "line 9 reports a line error"),
        (pcapng(FTDI)[:-40], "damaged or cut short"),
        (pcap(FTDI, link=1), "no USB traffic"),
    ],
    ids=["cut", "parity", "damaged", "ethernet"],
)
def test_refusals(read, content, message):
    with pytest.raises(Error, match=message):
        read(content)


def test_usbmons_clock_begins_again(read):
    assert read(text([(4095.875, *FTDI[0][1:]), (0.125, *FTDI[2][1:])])) == WANTED
