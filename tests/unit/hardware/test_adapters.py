"""Each chip's habits, on the fake clock. tests/guest holds the calls to the real drivers."""

import errno

import pytest

from fusetty.model import abi
from fusetty.model.adapters.serial_info import LOW_LATENCY, SPD_CUST
from tests.rig import Rig
from tests.unit.hardware.bench import Bench

FRAME = 10 / 9600


@pytest.mark.parametrize(
    ("adapter", "asked", "read_back", "on_the_wire"),
    [
        ("ideal", 12_345_678, 12_345_678, 12_345_678),
        ("16550", 230400, 9600, 9600),
        ("16550", 31250, 31250, 28800),  # 115200 / 4, which is why it cannot do MIDI
        ("16550", 110, 110, 110),
        ("ftdi", 4_000_000, 9600, 9600),
        ("ftdi", 250000, 250000, 250000),
        ("ftdi", 184, 184, 184),
        ("ftdi", 110, 110, pytest.approx(3_000_000 / (27272.75 - 16384))),  # 14 bits of divisor
        ("cp210x", 50, 300, 300),
        ("cp210x", 74880, 76800, 76800),
        ("cp210x", 2_000_000, 1_000_000, 1_000_000),
        ("ch340", 4_000_000, 4_000_000, 3_000_000),
        ("ch340", 2_400_000, 2_400_000, 2_000_000),  # 6,000,000 / 3
        ("ch340", 1_843_200, 1_843_200, 2_000_000),
        ("ch340", 921_600, 921_600, 921_600),
        ("cdc-acm", 50_000_000, 50_000_000, 50_000_000),
    ],
)
def test_what_becomes_of_a_speed(adapter, asked, read_back, on_the_wire):
    bench = Bench(adapter)
    bench.port.ioctl(abi.TCSETS2, bench.port.settings().with_speed(asked).termios2())
    assert (bench.port.settings().ospeed, bench.wire_speed()) == (read_back, on_the_wire)


@pytest.mark.parametrize(
    ("adapter", "flags", "divisor", "read_back", "on_the_wire"),
    [
        ("ideal", 0x10, 0, 38400, 57600),
        ("ideal", 0x1010, 0, 38400, 460800),
        ("16550", 0x20, 0, 115200, 115200),
        ("16550", SPD_CUST, 4, 38400, 28800),
        ("ftdi", 0x20, 0, 38400, 38400),
        ("ftdi", SPD_CUST, 96, 250000, 250000),
        ("ch340", SPD_CUST, 96, 38400, 38400),
    ],
)
def test_setserial_replaces_38400(adapter, flags, divisor, read_back, on_the_wire):
    bench = Bench(adapter, "38400")
    bench.setserial(flags, custom_divisor=divisor)
    assert (bench.port.settings().ospeed, bench.wire_speed()) == (read_back, on_the_wire)


def test_ftdi_holds_input_for_its_latency_timer_or_eight_full_packets():
    bench = Bench("ftdi", "115200")
    frame = 10 / 115200
    assert bench.time_to_read(b"ok") == (pytest.approx(0.016, abs=3 * frame), 2)
    assert bench.time_to_read(bytes(496)) == (pytest.approx(496 * frame), 496)
    bench.rig.set("a/.latency_timer", "40")
    assert bench.time_to_read(b"ok") == (pytest.approx(0.040, abs=3 * frame), 2)
    bench.setserial(LOW_LATENCY)
    assert bench.rig.get("a/.latency_timer") == "1"
    assert bench.time_to_read(b"ok") == (pytest.approx(0.001, abs=3 * frame), 2)
    bench.setserial()
    assert bench.rig.get("a/.latency_timer") == "40"
    bench.rig.set("a/event", "unplug\nplug")
    assert bench.rig.get("a/.latency_timer") == "16"


def test_a_16550_interrupts_at_eight_bytes_or_after_four_quiet_frames():
    bench = Bench("16550")
    assert bench.time_to_read(bytes(20)) == (pytest.approx(8 * FRAME), 8)
    assert bench.time_to_read(bytes(3)) == (pytest.approx(7 * FRAME), 3)
    bench.port.stty("1200")
    assert bench.time_to_read(bytes(3)) == (pytest.approx(10 / 1200), 1)


@pytest.mark.parametrize(
    ("adapter", "leaves"), [("ideal", 1), ("16550", 17), ("ftdi", 1000), ("cp210x", 1000)]
)
def test_what_still_leaves_after_a_flush(adapter, leaves):
    bench = Bench(adapter)
    bench.port.write(bytes(1000))
    bench.port.ioctl(abi.TCFLSH, abi.TCOFLUSH)
    assert len(bench.sent()) == leaves


@pytest.mark.parametrize(
    ("adapter", "fewest", "most"),
    [("ideal", 1, 2), ("16550", 17, 23), ("ftdi", 1, 3), ("cp210x", 1, 3), ("ch340", 1000, 1000)],
)
def test_what_still_leaves_after_stop(adapter, fewest, most):
    bench = Bench(adapter, "ixon")
    bench.port.write(bytes(1000))
    bench.wire.begin_write(b"\x13")
    assert fewest <= (early := len(bench.sent())) <= most
    bench.wire.begin_write(b"\x11")
    assert early + len(bench.sent()) == 1000


@pytest.mark.parametrize(("adapter", "leaves"), [("16550", 17), ("ftdi", 100), ("cdc-acm", 100)])
def test_what_still_leaves_after_tcflow(adapter, leaves):
    bench = Bench(adapter, "ixon")
    bench.port.write(bytes(100))
    bench.port.ioctl(abi.TCXONC, abi.TCOOFF)
    assert len(bench.sent()) == leaves


@pytest.mark.parametrize(("adapter", "leaves"), [("16550", 17), ("ftdi", 1), ("ch340", 1)])
def test_what_still_leaves_after_cts_falls(adapter, leaves):
    bench = Bench(adapter, "crtscts")
    bench.port.write(bytes(100))
    bench.rig.set("a/cts", "0")
    assert len(bench.sent()) == leaves


@pytest.mark.parametrize(
    ("adapter", "frames"),
    [("16550", 100), ("ftdi", 100), ("cp210x", 100), ("ch340", 100 - 33), ("cdc-acm", 0)],
)
def test_tcdrain_returns_early_where_the_driver_cannot_ask_the_chip(adapter, frames):
    bench = Bench(adapter)
    bench.port.write(bytes(100))
    drain = bench.port.begin_ioctl(abi.TCSBRK, 1)
    assert len(bench.sent()) == 100
    assert drain.ended_at == pytest.approx(frames * FRAME)


def test_a_close_loses_nothing_that_the_chip_still_holds():
    bench = Bench("ch340")
    bench.port.write(bytes(100))
    bench.port.close()
    assert len(bench.sent()) == 100


@pytest.mark.parametrize("pacing", [True, False])
@pytest.mark.parametrize("adapter", ["ideal", "16550"])
def test_loopback_joins_the_halves_and_cuts_off_the_pins(adapter, pacing):
    bench = Bench(adapter, pacing=pacing)
    bench.port.ioctl(abi.TIOCMSET, asked := abi.TIOCM_LOOP | abi.TIOCM_RTS | abi.TIOCM_OUT1)
    assert bench.port.get_int(abi.TIOCMGET) == asked | abi.TIOCM_CTS | abi.TIOCM_RNG
    bench.port.write(b"self")
    bench.wire.begin_write(b"far")
    assert (bench.sent(), bench.port.drain(), bench.rig.get("a/rts")) == (b"", b"self", "0")
    bench.port.ioctl(abi.TIOCMBIC, abi.TIOCM_LOOP)
    bench.port.write(b"out")
    assert (bench.sent(), bench.port.drain(), bench.rig.get("a/rts")) == (b"out", b"", "1")


def test_cdc_acm_garbles_nothing_and_pushes_back():
    rig = Rig('adapter = "cdc-acm"')
    sender, receiver = rig.pair("300 cs7", "115200 crtscts")
    data = bytes(range(256)) * 4096
    write, got = sender.begin_write(data), b""
    rig.advance(1)
    assert not write.done
    while more := receiver.drain():
        got += more
    assert got == data and write.result() == len(data)


@pytest.mark.parametrize(
    ("adapter", "open_waits", "hangs_up"),
    [
        ("16550", True, True),
        ("ftdi", False, True),
        ("cp210x", False, False),
        ("ch340", True, True),
        ("cdc-acm", False, True),
    ],
)
def test_who_heeds_carrier(adapter, open_waits, hangs_up):
    bench = Bench(adapter, "-clocal")
    bench.rig.set("a/dcd", "0")
    assert bench.port.handle.dead == hangs_up
    assert bench.rig.begin_open("a").done != open_waits


@pytest.mark.parametrize(
    ("adapter", "command"),
    [("cp210x", abi.TIOCMIWAIT), ("cp210x", abi.TIOCSERGETLSR), ("ch340", abi.TIOCGICOUNT)],
)
def test_ioctls_that_a_driver_lacks(adapter, command):
    assert Bench(adapter).port.begin_ioctl(command).error == errno.ENOTTY


@pytest.mark.parametrize(
    ("adapter", "counts"), [("16550", [0, 1]), ("ftdi", [1, 2]), ("cdc-acm", [1, 1])]
)
def test_which_edges_of_a_ring_count(adapter, counts):
    bench, seen = Bench(adapter), []
    wait = bench.port.begin_ioctl(abi.TIOCMIWAIT, abi.TIOCM_RNG)
    for level in "10":
        bench.rig.set("a/ri", level)
        seen.append(bench.counts()["ri"])
        assert wait.done == bool(seen[-1])
    assert seen == counts


@pytest.mark.parametrize(
    ("adapter", "event", "error"),
    [
        ("ftdi", "unplug", errno.EIO),
        ("cdc-acm", "unplug", errno.ENODEV),
        ("cdc-acm", "hangup", errno.EIO),
    ],
)
def test_how_a_wait_for_the_lines_is_cut_off(adapter, event, error):
    bench = Bench(adapter)
    wait = bench.port.begin_ioctl(abi.TIOCMIWAIT, abi.TIOCM_DSR)
    bench.rig.set("a/event", event)
    assert wait.error == error


def test_a_usb_adapter_counts_from_zero_after_a_replug():
    bench = Bench("ftdi")
    bench.port.write(b"abc")
    bench.sent()
    assert bench.counts()["tx"] == 3
    bench.rig.set("a/event", "unplug\nplug")
    bench.port = bench.rig.open("a")
    assert bench.counts()["tx"] == 0
