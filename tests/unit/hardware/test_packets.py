"""The pieces in which input reaches a reader, and their times."""

import random

import pytest

from tests.rig import RAW, Rig
from tests.unit.hardware.bench import Bench

LATENCY = 0.016


def sizes(reads):
    return [len(data) for _, data in reads]


def reads_at_random_moments(bench, data, count):
    chance = random.Random(1)
    for _ in range(count):
        bench.rig.advance(chance.random())
        start = bench.rig.clock.now
        bench.wire.begin_write(data)
        yield [(time - start, piece) for time, piece in bench.read_for(0.1)]


def test_a_lone_byte_waits_for_what_is_left_of_ftdis_timer():
    reads = reads_at_random_moments(Bench("ftdi", "115200"), b"x", 200)
    waits = [time - 10 / 115200 for ((time, _),) in reads]
    assert 0 <= min(waits) < 0.001 and LATENCY - 0.001 < max(waits) <= LATENCY
    assert sum(waits) / 200 == pytest.approx(LATENCY / 2, rel=0.15)


@pytest.mark.parametrize(("speed", "size"), [(9600, 8), (115200, 40)])
def test_ftdis_timer_splits_a_frame_as_often_as_it_ends_within_it(speed, size):
    trials = list(reads_at_random_moments(Bench("ftdi", str(speed)), bytes(size), 400))
    assert all(sum(sizes(reads)) == size for reads in trials)
    share = sum(len(reads) == 2 for reads in trials) / 400
    assert share == pytest.approx((size - 1) * 10 / speed / LATENCY, abs=0.06)


@pytest.mark.parametrize("size", [62, 70, 130])
def test_a_packet_starts_ftdis_timer_again_and_its_short_one_ends_the_read(size):
    bench = Bench("ftdi", "115200")
    bench.rig.advance(0.005)
    bench.wire.begin_write(bytes(size))
    ((time, data),) = bench.read_for(1)
    assert (len(data), time) == (size, pytest.approx(0.005 + size // 62 * 62 / 11520 + LATENCY))


def test_ftdi_sio_gets_a_steady_stream_eight_packets_at_a_time():
    bench = Bench("ftdi", "115200")
    bench.wire.begin_write(bytes(3 * 496 + 10))
    reads, full = bench.read_for(1), 496 / 11520
    assert sizes(reads) == [496, 496, 496, 10]
    assert [time for time, _ in reads] == pytest.approx(
        [full, 2 * full, 3 * full, 3 * full + LATENCY]
    )


def test_a_stream_that_fills_no_packet_in_time_is_not_gathered():
    bench = Bench("ftdi", "19200")
    bench.wire.begin_write(bytes(1000))
    assert max(sizes(bench.read_for(1))) <= 62


@pytest.mark.parametrize("adapter", ["cp210x", "pl2303"])
def test_a_message_that_ends_with_a_packet_is_not_kept_back(adapter):
    assert Bench(adapter, "115200").time_to_read(bytes(128)) == (pytest.approx(130 / 11520), 128)


@pytest.mark.parametrize(
    ("adapter", "wanted"),
    [("ftdi", bytes(range(1, 71)) + b"\xff\0\0"), ("pl2303", b"\xff\0\0" * 71)],
)
def test_only_pl2303_takes_all_that_came_with_a_break_for_breaks(adapter, wanted):
    bench = Bench(adapter, "115200 parmrk")
    bench.arrive(bytes(range(1, 71)), 70.5 / 11520)
    bench.rig.set("a/event", "break")
    assert bench.received(1) == wanted


@pytest.mark.parametrize(
    ("adapter", "words", "wanted"),
    [("ftdi", "", b"\0p"), ("pl2303", "", b"\0p"), ("ftdi", "isig", b""), ("16550", "", b"")],
)
def test_a_usb_port_in_raw_mode_cannot_ignore_errors(adapter, words, wanted):
    bench = Bench(adapter, f"parenb inpck ignpar ignbrk {words}")
    bench.rig.set("a/event", f"break\nparity {ord('p')}")
    assert bench.received(1) == wanted


def test_ftdis_timer_costs_nothing_while_the_port_is_idle():
    bench = Bench("ftdi")
    bench.arrive(b"x")
    assert bench.rig.clock.pending == 0


def test_a_change_of_the_lines_sends_what_ftdi_holds():
    bench = Bench("ftdi", "115200")
    bench.arrive(b"ab", 0.002)
    assert bench.port.fionread() == 0
    bench.rig.set("a/dsr", "0")
    assert bench.port.read() == b"ab"


@pytest.mark.parametrize("speed", [9600, 57600, 115200])
@pytest.mark.parametrize(
    ("adapter", "packet"),
    [("16550", 8), ("pl011", 16), ("ch340", 32), ("cp210x", 256), ("pl2303", 256)],
)
def test_a_burst_comes_in_whole_packets(adapter, packet, speed):
    bench = Bench(adapter, str(speed))
    bench.wire.begin_write(bytes(10 * packet + 3))
    reads = bench.read_for(3)
    assert sizes(reads) == [packet] * 10 + [3]
    assert [time for time, _ in reads[:10]] == pytest.approx(
        [number * packet * 10 / speed for number in range(1, 11)]
    )


def test_packets_stay_whole_across_a_cable_and_on_a_fast_line():
    rig = Rig('adapter = "ch340"')
    sender, receiver = rig.pair("2000000")
    sender.write(bytes(3200))
    seen = []
    for _ in range(100):
        rig.advance(0.0003)
        seen += map(len, receiver.read_all())
    assert sum(seen) == 3200 and not any(size % 32 for size in seen)


def test_a_pause_ends_a_packet_even_if_more_follows_soon():
    bench = Bench("ch340", "115200")
    bench.arrive(bytes(5), 9 * 10 / 115200)
    bench.wire.begin_write(bytes(7))
    assert sizes(bench.read_for(1)) == [5, 7]


def test_a_cdc_device_sends_at_once():
    bench = Bench("cdc-acm", RAW)
    bench.wire.begin_write(bytes(64))
    assert bench.port.fionread() == 64


@pytest.mark.parametrize(("adapter", "early", "late"), [("ideal", 12, 29), ("16550", 8, 8)])
def test_only_an_ideal_ports_batches_grow_in_a_long_burst(adapter, early, late):
    """At 115200 baud, 11.5 characters take 1 ms and 28.8 take 2.5 ms."""
    bench = Bench(adapter, "115200")
    bench.wire.begin_write(bytes(3000))
    counts = sizes(bench.read_for(1))
    assert sum(counts) == 3000 and max(counts[:80]) <= early and max(counts) <= late
    assert max(counts) >= late - 1
