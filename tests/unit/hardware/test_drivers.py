"""What each driver learns and obeys, as its source in Linux has it."""

import errno
import os

import pytest

from fusetty.model import abi
from tests.rig import Rig, events
from tests.unit.hardware.bench import Bench

MARK = b"\xff\0"


@pytest.mark.parametrize(
    ("adapter", "words", "parity_error", "a_break", "counted"),
    [
        ("16550", "inpck", MARK + b"A", MARK + b"\0", 1),
        ("ftdi", "inpck", MARK + b"A", MARK + b"\0", 1),
        ("ftdi", "-inpck", b"A", MARK + b"\0", 1),
        ("cp210x", "inpck", MARK + b"A", MARK + b"\0", 1),
        ("cp210x", "-inpck", b"A", b"\0", 0),
        ("ch340", "inpck", b"A", b"\0", None),
        ("cdc-acm", "inpck", b"A", MARK + b"\0", 1),
    ],
)
def test_which_errors_a_driver_can_tell_of(adapter, words, parity_error, a_break, counted):
    bench = Bench(adapter, f"parmrk parenb {words}")
    bench.rig.set("a/event", "parity 0x41\nbreak\noverrun")
    assert bench.received() == parity_error + a_break
    assert bench.rig.counters("a")["parity"] == 1
    if counted is not None:
        assert [bench.counts()[name] for name in ("parity", "break", "overrun")] == [counted] * 3


@pytest.mark.parametrize(("adapter", "marks"), [("16550", True), ("ch340", False)])
def test_the_errors_of_a_mismatch_are_marked_only_where_others_are(adapter, marks):
    bench = Bench(adapter, "parmrk inpck parenb", keys='format = "9600 8O1"')
    bench.arrive(b"A" * 100)
    assert bench.received() == (MARK * marks + b"A") * 100


@pytest.mark.parametrize(
    ("event", "got"), [("parity 0x42", MARK + b"A" + MARK + b"B"), ("break", b"A" + MARK + b"\0")]
)
def test_ftdi_flags_a_whole_packet_but_for_a_break(event, got):
    bench = Bench("ftdi", "parmrk inpck parenb")
    bench.arrive(b"A", 0.002)
    bench.rig.set("a/event", event)
    assert bench.received() == got


@pytest.mark.parametrize(("adapter", "stops"), [("ftdi", False), ("cp210x", True), ("16550", True)])
def test_ftdi_obeys_rts_and_cts_alone_if_it_is_given_both_kinds(adapter, stops):
    bench = Bench(adapter, "ixon crtscts")
    bench.arrive(b"\x13")
    bench.port.write(b"on")
    assert (bench.sent(), bench.received()) == (b"" if stops else b"on", b"")


@pytest.mark.parametrize("adapter", ["ftdi", "cp210x"])
def test_a_chip_knows_no_ixany_and_goes_on_when_ixon_is_cleared(adapter):
    bench = Bench(adapter, "ixon ixany")
    bench.arrive(b"\x13x")
    bench.port.write(b"held")
    assert bench.sent() == b""
    bench.port.stty("-ixon")
    assert bench.sent() == b"held"


@pytest.mark.parametrize(("adapter", "place"), [("16550", 17), ("ftdi", 1000), ("ch340", 1000)])
def test_a_usb_driver_puts_tcflows_stop_behind_its_queue(adapter, place):
    bench = Bench(adapter)
    bench.port.write(bytes(1000))
    bench.port.ioctl(abi.TCXONC, abi.TCIOFF)
    assert bench.sent().index(b"\x13") == place


def test_ch340_holds_output_while_cts_is_low():
    bench = Bench("ch340", "crtscts")
    bench.rig.set("a/cts", "0")
    bench.port.write(b"held")
    assert bench.sent() == b""
    bench.rig.set("a/cts", "1")
    assert bench.sent() == b"held"


@pytest.mark.parametrize(("adapter", "sent"), [("16550", b""), ("ideal", b"x"), ("ftdi", b"x")])
def test_a_close_discards_what_tcflow_has_stopped(adapter, sent):
    bench = Bench(adapter)
    bench.port.ioctl(abi.TCXONC, abi.TCOOFF)
    bench.port.write(b"x")
    bench.port.close()
    assert bench.sent() == sent


@pytest.mark.parametrize(("adapter", "leaves"), [("ftdi", 129), ("cp210x", 1)])
def test_cp210x_purges_its_chip_when_it_shuts_down(adapter, leaves):
    bench = Bench(adapter)
    bench.port.write(bytes(1000))
    bench.rig.set("a/event", "hangup")
    assert len(bench.sent()) == leaves


@pytest.mark.parametrize(("adapter", "speed"), [("16550", 9600), ("ftdi", 57600), ("ch340", 57600)])
def test_a_usb_chip_keeps_its_speed_at_b0(adapter, speed):
    bench = Bench(adapter, "57600")
    bench.port.stty("0")
    assert bench.wire_speed() == speed


@pytest.mark.parametrize(("adapter", "seen"), [("16550", [0, 0, 1, 1]), ("ftdi", [1, 0, 0, 1])])
def test_ftdi_tells_that_it_is_empty_as_of_its_last_packet(adapter, seen):
    bench, answers = Bench(adapter), []
    bench.rig.advance(0.001)
    bench.port.write(bytes(20))  # It is sent from 1 to 22 ms, and packets come at 16 and 32.
    for _ in seen:
        answers.append(bench.port.get_int(abi.TIOCSERGETLSR))
        bench.rig.advance(0.017 if len(answers) == 1 else 0.008)
    assert answers == seen


@pytest.mark.parametrize(("adapter", "level"), [("16550", "1"), ("cp210x", "0")])
def test_any_setting_of_b0_lowers_cp210xs_lines_again(adapter, level):
    bench = Bench(adapter, "0")
    bench.port.ioctl(abi.TIOCMBIS, abi.TIOCM_DTR)
    bench.port.stty("0")
    assert bench.rig.get("a/dtr") == level


def pulse_dsr(bench):
    bench.rig.set("a/dsr", "0")
    bench.rig.set("a/dsr", "1")


@pytest.mark.parametrize(
    ("adapter", "count"), [("ideal", 2), ("16550", 0), ("ftdi", 0), ("cdc-acm", 0)]
)
def test_a_closed_port_misses_a_pulse(adapter, count):
    bench = Bench(adapter, "crtscts")
    bench.port.close()
    pulse_dsr(bench)
    bench.port = bench.rig.open("a")
    assert bench.counts()["dsr"] == count
    pulse_dsr(bench)
    assert bench.counts()["dsr"] == count + 2


def test_a_16550_counts_its_lines_only_once_something_needs_them():
    bench = Bench("16550", "clocal -crtscts")
    pulse_dsr(bench)
    assert bench.counts()["dsr"] == 0
    wait = bench.port.begin_ioctl(abi.TIOCMIWAIT, abi.TIOCM_DSR)
    pulse_dsr(bench)
    assert wait.done and bench.counts()["dsr"] == 2


@pytest.mark.parametrize("adapter", ["16550", "ch340"])
def test_an_open_that_waits_for_carrier_outlives_a_hangup_but_not_an_unplug(adapter):
    rig = Rig(f'[ports.a]\nadapter = "{adapter}"\nsettings = "-clocal"')
    rig.set("a/dcd", "0")
    first = rig.begin_open("a", os.O_RDWR)
    rig.set("a/event", "hangup")
    rig.advance(1)
    assert not first.done and rig.get("a/dtr") == "1"
    rig.set("a/dcd", "1")
    assert not first.result().dead
    rig.set("a/dcd", "0")
    second = rig.begin_open("a", os.O_RDWR)
    rig.set("a/event", "unplug")
    assert second.error == errno.EIO


# A device that has hung


def write_until_refused(port, size):
    total = 0
    while not (write := port.begin_write(bytes(size), nonblocking=True)).error:
        total += write.result()
    return total


@pytest.mark.parametrize(
    ("adapter", "size", "taken"),
    [
        ("cdc-acm", 65536, 4096 + 16 * 1280),
        ("cdc-acm", 1024, 4096 + 16 * 1024),
        ("cdc-acm", 8, 4096 + 16 * 8),
        ("ftdi", 1024, 4096 + 512 + 128),
        ("ideal", 1024, 4096),
    ],
)
def test_a_stall_blocks_writes_and_drains_until_it_ends(adapter, size, taken):
    bench = Bench(adapter, "115200")
    trace = bench.rig.open("ctl/a/trace")
    bench.rig.set("a/event", "stall")
    assert write_until_refused(bench.port, size) == taken
    drain = bench.port.begin_ioctl(abi.TCSBRK, 1)
    bench.arrive(b"still heard")
    assert (bench.sent(), drain.done, bench.received()) == (b"", False, b"still heard")
    bench.rig.set("a/event", "resume")
    assert len(bench.sent()) == taken and drain.done
    assert [e["event"] for e in events(trace) if "data" not in e] == ["stall", "resume"]


def test_a_flush_withdraws_what_a_cdc_device_has_not_taken():
    bench = Bench("cdc-acm")
    bench.rig.set("a/event", "stall")
    full = write_until_refused(bench.port, 1024)
    bench.port.ioctl(abi.TCFLSH, abi.TCOFLUSH)
    assert bench.port.get_int(abi.TIOCOUTQ) == 0
    assert write_until_refused(bench.port, 1024) == full
    bench.port.ioctl(abi.TCFLSH, abi.TCOFLUSH)
    bench.rig.set("a/event", "resume")
    assert bench.sent() == b""


def test_an_unplug_ends_a_stall():
    bench = Bench("cdc-acm")
    bench.rig.set("a/event", "stall")
    assert bench.rig.status("a")["stalled"]
    bench.rig.set("a/event", "unplug\nplug")
    bench.rig.open("a").write(b"x")
    assert bench.sent() == b"x"
