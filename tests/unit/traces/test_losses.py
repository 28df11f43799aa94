"""What the dialogue and a failed test's report say of overruns."""

from fusetty.traces.report import report
from tests.rig import events
from tests.unit.hardware.bench import Bench

LOST = "bytes lost in an overrun of the adapter's chip; the program had not read for"


def report_after(*stalls, then=b""):
    bench = Bench("ftdi", "115200")
    history = bench.rig.open("ctl/a/.history")
    for seconds in stalls:
        bench.arrive(bytes(11520 * seconds), seconds + 0.02)
        bench.received(0)
    bench.wire.begin_write(then)
    bench.received(len(then) / 11520)
    kept = b"".join(iter(history.read, b""))
    history.drain = lambda: kept
    return report(events(history), [], {}).splitlines()


def test_a_report_begins_with_the_loss_and_how_long_the_program_had_not_read():
    lines = report_after(1)
    assert lines[0].startswith(f"! {11520 - 4864} {LOST} 1.0")
    assert sum(LOST in line for line in lines) < 10  # Of a hundred events.


def test_it_adds_up_several_stalls():
    first = report_after(1, 2)[0]
    assert first.startswith(f"! {3 * 11520 - 2 * 4864} {LOST} 2.0") and "of 2 times" in first


def test_a_loss_is_not_forgotten_however_much_follows():
    assert report_after(5, then=bytes(50_000))[0].startswith(f"! {5 * 11520 - 4864} {LOST} 5.0")


def test_an_overrun_that_was_asked_for_loses_nothing():
    asked = {"time": 1.0, "event": "error", "kind": "overrun", "count": 1}
    assert report([asked], [], {}).split() == ["1.000000", "error", "overrun", "count=1"]


def test_a_driver_that_never_stops_loses_input_in_the_kernels_buffer():
    bench = Bench("ch340", "3000000")
    bench.arrive(bytes(1_300_000))
    trace = bench.rig.open("ctl/a/trace")
    bench.arrive(bytes(20_000))
    lost = 1_320_000 - 4095 - 1280 * 1024
    assert report(events(trace), [], {}).startswith(
        f"! {lost} bytes lost in an overrun of the kernel's buffer; the program had not read for 6"
    )
