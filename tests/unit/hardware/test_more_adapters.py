"""High-speed FTDIs, the CP2104, the PL2303, cellular modems and the Raspberry Pi's two UARTs.

The values are from each driver's source. tests/guest/test_gadgets.py asks the running USB drivers.
"""

import errno
import os

import pytest

from fusetty.errors import Error
from fusetty.model import abi
from tests.rig import RAW, Rig
from tests.unit.hardware.bench import Bench

PI = ["pl011", "mini-uart"]
FORMAT = abi.CSIZE | abi.CSTOPB | abi.PARENB | abi.PARODD | abi.CMSPAR


@pytest.mark.parametrize(
    ("adapter", "asked", "read_back", "on_the_wire"),
    [
        ("ft2232h", 12_000_000, 12_000_000, 12_000_000),
        ("ft4232h", 12_000_001, 9600, 9600),
        ("ft2232h", 110, 110, 24_000_000 / (218_182 - 2**17)),
        ("cp2104", 115200, 115384, 115200),
        ("cp2104", 250_000, 250_000, 250_000),
        ("cp2104", 1_300_000, 1_333_333, 1_333_333),
        ("cp2104", 3_000_000, 2_000_000, 2_000_000),
        ("cp2104", 110, 300, 300),
        ("pl2303", 115200, 115200, 115200),
        ("pl2303", 74880, 75000, 75000),
        ("pl2303", 1, 45, 45),
        ("pl2303", 12_000_000, 6_000_000, 6_000_000),
        ("option", 115200, 9600, 9600),
        ("pl011", 31250, 31250, 31250),
        ("pl011", 3_000_000, 3_000_000, 3_000_000),
        ("pl011", 4_000_000, 9600, 9600),
        ("mini-uart", 300, 9600, 9600),
        ("mini-uart", 1200, 1200, 1200),
        ("mini-uart", 10_000_000, 10_000_000, 62_500_000 / 6),
    ],
)
def test_what_becomes_of_a_speed(adapter, asked, read_back, on_the_wire):
    bench = Bench(adapter, "9600")
    assert bench.port.stty(str(asked)).settings().ospeed == read_back
    assert bench.wire_speed() == pytest.approx(on_the_wire, rel=1e-4)


def test_a_rounded_speed_keeps_its_name():
    bench = Bench("cp2104")
    trace = bench.rig.open("ctl/a/trace")
    assert bench.port.stty("115200").settings().cflag & abi.CBAUD == abi.CODE_OF_SPEED[115200]
    assert bench.rig.status("a")["settings"]["speed"] == 115200
    assert b'"115200 8N1' in trace.drain()


@pytest.mark.parametrize(
    ("adapter", "baud_base", "type", "fifo"),
    [("ft4232h", 60_000_000, 0, 0), ("pl011", 3_000_000, 32, 32), ("mini-uart", 62_500_000, 3, 8)],
)
def test_what_setserial_shows(adapter, baud_base, type, fifo):
    info = Bench(adapter).info()
    assert (info.baud_base, info.type, info.xmit_fifo_size) == (baud_base, type, fifo)


@pytest.mark.parametrize(
    ("adapter", "words", "kept"),
    [
        ("mini-uart", "cs8 parenb parodd cmspar cstopb", abi.CS8),
        ("mini-uart", "cs5", abi.CS7),
        ("mini-uart", "cs6 parenb", abi.CS7),
        ("pl011", "cs5 parenb cmspar", abi.CS5 | abi.PARENB | abi.CMSPAR),
        ("option", "cs7 parenb cstopb", abi.CS8),
    ],
)
def test_what_becomes_of_a_format(adapter, words, kept):
    assert Bench(adapter, words).port.settings().cflag & FORMAT == kept


@pytest.mark.parametrize(
    ("adapter", "settings", "cause"),
    [
        ("mini-uart", "9600 parenb", "takes no parity"),
        ("mini-uart", "cs6", "has no 6-bit characters"),
        ("mini-uart", "300", "takes speeds of 953 to"),
        ("option", "115200 raw", "takes no speed"),
    ],
)
def test_a_config_cannot_ask_for_what_the_driver_would_ignore(adapter, settings, cause):
    with pytest.raises(Error, match=cause):
        Bench(adapter, keys=f'settings = "{settings}"')
    assert Bench(adapter, keys='settings = "raw -echo -hupcl"').port.settings().ospeed == 9600


@pytest.mark.parametrize(("adapter", "is_understood"), [("pl011", True), ("mini-uart", False)])
def test_a_device_that_needs_parity(adapter, is_understood):
    rig = Rig(
        f'[ports.pi]\nadapter = "{adapter}"\n[ports.meter]\n'
        '[[cables]]\ntype = "three-wire"\nports = ["pi", "meter"]'
    )
    pi, meter = (rig.open(name, f"{RAW} 9600 cs8 parenb inpck") for name in ("pi", "meter"))
    pi.write(b"\x01\x03\x00\x00")
    rig.advance(1)
    assert (meter.drain() == b"\x01\x03\x00\x00") == is_understood


@pytest.mark.parametrize("adapter", PI)
def test_a_pi_has_no_modem_lines_but_rts_and_cts(adapter):
    bench = Bench(adapter)
    for name in abi.INPUT_LINES:
        bench.rig.set(f"a/{name}", "1")
    lines = bench.port.get_int(abi.TIOCMGET) & sum(abi.MODEM_LINES.values())
    assert lines == abi.TIOCM_DTR | abi.TIOCM_RTS | abi.TIOCM_CTS
    assert (bench.rig.get("a/dtr"), bench.rig.get("a/rts")) == ("0", "1")
    bench.port.stty("-clocal")
    assert not bench.rig.begin_open("a", os.O_RDWR).done


@pytest.mark.parametrize(("adapter", "looped"), [("pl011", b"x"), ("mini-uart", b"")])
def test_only_the_pl011_has_a_loopback(adapter, looped):
    bench = Bench(adapter)
    bench.port.ioctl(abi.TIOCMBIS, abi.TIOCM_LOOP)
    bench.port.write(b"x")
    assert bench.received() == looped and bench.port.get_int(abi.TIOCMGET) & abi.TIOCM_LOOP


@pytest.mark.parametrize(
    ("adapter", "marked"), [("pl011", b"\xff\0\0"), ("pl2303", b"\xff\0\0"), ("mini-uart", b"\0")]
)
def test_who_sees_a_break(adapter, marked):
    bench = Bench(adapter, "parmrk")
    bench.rig.set("a/event", "break")
    assert bench.received() == marked


@pytest.mark.parametrize(("adapter", "leaves"), [("pl011", 1), ("mini-uart", 9), ("pl2303", 1)])
def test_what_still_leaves_after_cts_falls(adapter, leaves):
    bench = Bench(adapter, "crtscts")
    bench.rig.set("a/cts", "1")
    bench.port.write(bytes(100))
    bench.rig.set("a/cts", "0")
    assert len(bench.sent()) == leaves


@pytest.mark.parametrize(
    ("words", "obeys"),
    [("ixon", True), ("ixon ixany", False), ("ixon start ^A", False), ("ixon crtscts", False)],
)
def test_a_pl2303_obeys_stop_only_in_the_usual_form(words, obeys):
    bench = Bench("pl2303", words)
    bench.rig.set("a/cts", "1")
    bench.arrive(b"\x13")
    bench.port.write(b"late")
    assert bench.sent() == (b"" if obeys else b"late")


@pytest.mark.parametrize(("speed", "seconds"), [(1200, 2), (9600, 2560 / 9600), (115200, 0.1)])
def test_closing_a_pl2303_takes_time_even_with_nothing_to_send(speed, seconds):
    bench = Bench("pl2303", f"{speed} hupcl")
    bench.port.close()
    start, reopening = bench.rig.clock.now, bench.rig.begin_open("a")
    bench.rig.advance(seconds - 0.001)
    assert bench.rig.get("a/dtr") == "1" and not reopening.done
    bench.rig.advance(1)
    assert reopening.ended_at - start == pytest.approx(seconds)


@pytest.mark.parametrize(("adapter", "fifo"), [("ft2232h", 4096), ("ft4232h", 2048)])
def test_a_high_speed_ftdi_has_larger_packets_and_buffers(adapter, fifo):
    bench = Bench(adapter, "3000000")
    assert bench.time_to_read(bytes(600))[1] == 510
    bench.port.stty("115200")
    bench.arrive(bytes(20_000))
    assert len(bench.received()) == pytest.approx(5120 + fifo, abs=510)


@pytest.mark.parametrize(
    ("adapter", "command"),
    [
        ("pl2303", abi.TIOCGICOUNT),
        *(("option", each) for each in (abi.TIOCGICOUNT, abi.TIOCMIWAIT, abi.TCSBRK, abi.TIOCSBRK)),
    ],
)
def test_ioctls_that_a_driver_lacks(adapter, command):
    assert Bench(adapter).port.begin_ioctl(command).error == errno.ENOTTY


def test_a_modem_cannot_be_hung_up_with_b0_but_hangs_up_when_carrier_falls():
    bench = Bench("option", "-clocal crtscts 0")
    assert bench.rig.get("a/dtr") == "1" and not bench.port.settings().cflag & abi.CRTSCTS
    assert bench.port.ioctl(abi.TCSBRK, 1) == b""
    bench.rig.set("a/dcd", "1")
    bench.rig.set("a/dcd", "0")
    assert bench.port.begin_write(b"x").error == errno.EIO
