"""What becomes of input that a program does not read in time."""

import random

import pytest

from fusetty.model import abi
from tests.rig import Rig, events
from tests.unit.hardware.bench import Bench

STREAM = random.Random(0).randbytes(60_000).replace(b"\x11", b"x").replace(b"\x13", b"x")
SECOND = 11520  # Characters at 115200.
DRIVER_TAKES = 4608


def lost(bench):
    return bench.rig.counters("a")["overrun"]


def read_every(bench, seconds, times):
    got = b""
    for _ in range(times):
        bench.rig.advance(seconds)
        got += bench.port.drain()
    return got


@pytest.mark.parametrize("speed", [9600, 115200, 921600])
@pytest.mark.parametrize(("adapter", "chip_holds"), [("ftdi", 256), ("cp210x", 576)])
def test_a_throttled_driver_leaves_input_in_the_chip_which_overruns(adapter, chip_holds, speed):
    bench, kept = Bench(adapter, str(speed)), DRIVER_TAKES + chip_holds
    bench.arrive(STREAM[:8000])
    assert bench.rig.status("a")["queues"]["input"] == DRIVER_TAKES
    assert (bench.received(), lost(bench)) == (STREAM[:kept], 8000 - kept)
    bench.arrive(b"again")
    assert bench.received() == b"again"


@pytest.mark.parametrize("adapter", ["ideal", "16550", "ch340", "cdc-acm"])
def test_a_driver_that_does_not_stop_or_a_device_that_waits_loses_nothing(adapter):
    bench = Bench(adapter, "115200")
    bench.arrive(STREAM)
    assert bench.received() == STREAM


def test_a_loss_is_traced_with_how_long_the_program_had_not_read():
    bench = Bench("ftdi", "115200")
    bench.arrive(b"x", 10)
    bench.port.read()
    trace = bench.rig.open("ctl/a/trace")
    bench.arrive(STREAM[:SECOND])
    losses = [event for event in events(trace) if event.get("kind") == "overrun"]
    assert sum(event["count"] for event in losses) == losses[-1]["total"] == lost(bench)
    assert losses[-1]["seconds"] == pytest.approx(1, abs=0.02)


def test_ftdis_driver_counts_one_overrun_and_only_the_bytes_that_it_got():
    bench = Bench("ftdi", "115200")
    bench.arrive(STREAM[:SECOND])
    got = bench.received()
    assert (bench.counts()["overrun"], bench.counts()["rx"]) == (1, len(got))


def test_what_the_chip_holds_outlives_a_flush_but_not_a_close():
    bench = Bench("ftdi", "115200")
    bench.arrive(STREAM[:SECOND])
    bench.port.ioctl(abi.TCFLSH, abi.TCIFLUSH)
    assert bench.received() == STREAM[DRIVER_TAKES:][:256]
    bench.arrive(STREAM[:SECOND])
    bench.port.close()
    bench.port = bench.rig.open("a")
    assert bench.received() == b""


def test_a_line_with_no_end_never_throttles():
    bench = Bench("ftdi", "115200 icanon")
    bench.arrive(b"x" * SECOND + b"\n")
    assert (len(bench.received()), lost(bench)) == (4096, 0)


def test_ftdi_reports_its_lines_only_in_packets():
    bench = Bench("ftdi", "115200 -clocal")
    bench.arrive(STREAM[:SECOND])
    bench.rig.set("a/dcd", "0")
    assert not bench.port.handle.dead
    bench.port.ioctl(abi.TCFLSH, abi.TCIFLUSH)
    assert bench.port.handle.dead


@pytest.mark.parametrize(("pause", "loses"), [(0.3, False), (0.5, True)])
def test_a_reader_may_pause_for_less_than_the_buffers_last(pause, loses):
    bench = Bench("ftdi", "115200")
    bench.wire.begin_write(STREAM)
    assert (read_every(bench, pause, 20) != STREAM) == loses == bool(lost(bench))


@pytest.mark.parametrize("speed", [115200, 921600])
@pytest.mark.parametrize("words", ["crtscts", "ixon ixoff"])
@pytest.mark.parametrize("sender", ["ideal", "16550", "ftdi"])
@pytest.mark.parametrize("adapter", ["ftdi", "cp210x"])
def test_the_chips_flow_control_loses_nothing(adapter, sender, words, speed):
    speed = min(speed, 115200) if sender == "16550" else speed
    rig = Rig(
        f'ports.tty00.adapter = "{sender}"\nports.tty01.adapter = "{adapter}"\n'
        'cables = [{type = "null-modem", ports = ["tty00", "tty01"]}]'
    )
    writer, reader = rig.pair(f"{speed} {words}")
    writer.begin_write(STREAM[:16_000])
    got = b""
    for _ in range(6):
        rig.advance(2)
        got += reader.drain()
    assert got == STREAM[:16_000]


def test_a_sender_that_ignores_rts_overruns_the_chip():
    rig = Rig('adapter = "ftdi"')
    writer, reader = rig.pair("115200", "115200 crtscts")
    writer.begin_write(STREAM[:SECOND])
    rig.advance(2)
    assert rig.get("tty01/rts") == "0" and len(reader.drain()) < 5100


@pytest.mark.parametrize(("adapter", "shown"), [("ftdi", True), ("cp210x", False)])
def test_rts_falls_only_when_the_chip_is_nearly_full(adapter, shown):
    bench = Bench(adapter, "115200 crtscts")
    bench.arrive(STREAM[:DRIVER_TAKES])
    assert bench.rig.get("a/rts") == "1"
    bench.arrive(STREAM[:1000])
    assert bench.rig.get("a/rts") == "0"
    assert bool(bench.port.get_int(abi.TIOCMGET) & abi.TIOCM_RTS) == shown


def test_without_pacing_nothing_overruns():
    bench = Bench("ftdi", pacing=False)
    bench.arrive(STREAM)
    assert bench.received() == STREAM


def test_a_cdc_device_keeps_what_the_driver_does_not_take_through_a_flush():
    bench = Bench("cdc-acm")
    bench.arrive(STREAM)
    bench.port.ioctl(abi.TCFLSH, abi.TCIFLUSH)
    assert bench.received() == STREAM[6144:]


def cdc_pair_whose_reader_copes():
    rig = Rig('adapter = "cdc-acm"')
    writer, reader = rig.pair()
    writer.begin_write(STREAM[: 8 * 6144])
    assert [len(reader.read(65536)) for _ in range(8)] == [6144] * 8
    return rig, writer, reader


def test_after_eight_short_reads_a_cdc_device_fills_the_whole_read():
    _, writer, reader = cdc_pair_whose_reader_copes()
    write = writer.begin_write(STREAM)
    assert not write.done
    assert reader.read(50_000) + reader.read(50_000) == STREAM and write.done
    read = reader.begin_read(65536)
    writer.write(STREAM)
    assert read.result() == STREAM


def test_after_a_long_read_a_cdc_driver_holds_its_limit_and_at_most_a_packet_more():
    _, writer, reader = cdc_pair_whose_reader_copes()
    writer.begin_write(STREAM)
    assert reader.read(20_000) == STREAM[:20_000]
    reader.ioctl(abi.TCFLSH, abi.TCIFLUSH)
    assert reader.drain() in (STREAM[20_000 + 6144 :], STREAM[20_000 + 6144 + 64 :])


def test_the_next_program_on_a_cdc_port_gets_short_reads_again():
    rig, writer, reader = cdc_pair_whose_reader_copes()
    reader.close()
    read = rig.open("tty01").begin_read(65536)
    writer.begin_write(STREAM)
    assert len(read.result()) <= 6144 + 64


# Our own lateness


def freeze(rig, seconds):
    """The server does not run for so long, and then catches up before it answers anyone."""
    rig.clock.run_until(rig.clock.now + seconds)


@pytest.mark.parametrize("pause", [0.01, 0.3])
@pytest.mark.parametrize("frozen_for", [0.2, 3])
def test_a_reader_that_keeps_up_loses_nothing_to_a_late_server(pause, frozen_for):
    bench = Bench("ftdi", "115200")
    bench.wire.begin_write(STREAM)
    got = read_every(bench, pause, 2)
    bench.rig.advance(pause / 2)
    freeze(bench.rig, frozen_for)
    bench.rig.advance(pause / 2)
    got += bench.port.read(100)
    assert got + bench.received() == STREAM and not lost(bench)


def test_a_reader_that_was_waiting_loses_nothing_to_a_late_server():
    bench = Bench("ftdi", "115200")
    read = bench.port.begin_read()
    bench.wire.begin_write(STREAM)
    freeze(bench.rig, 10)
    assert read.result() + bench.received() == STREAM


def test_a_late_server_does_not_hide_that_a_program_has_stopped_reading():
    bench = Bench("ftdi", "115200")
    bench.wire.begin_write(STREAM)
    for _ in range(60):
        freeze(bench.rig, 0.05)
        bench.rig.advance(0.05)
    assert bench.received() == STREAM[: DRIVER_TAKES + 256]


def test_leeway_ends_when_the_reader_has_caught_up():
    bench = Bench("ftdi", "115200")
    bench.wire.begin_write(STREAM)
    freeze(bench.rig, 2)
    bench.received(0.1)
    bench.rig.advance(0.5)
    assert lost(bench)


@pytest.mark.parametrize(("cycle", "loses"), [(0.0002, False), (0.002, True)])
def test_the_time_that_we_take_to_answer_small_reads_is_not_the_readers(cycle, loses):
    bench, got = Bench("ftdi", "115200"), b""
    bench.arrive(STREAM[:12_000], 0.05)
    for _ in range(round(1.1 / cycle)):
        got += bench.port.read(1)
        bench.rig.advance(cycle)
    assert (got + bench.received() != STREAM[:12_000]) == loses


@pytest.mark.parametrize(("is_preempted", "loses"), [(True, False), (False, True)])
def test_nor_is_a_small_readers_wait_for_a_processor(is_preempted, loses):
    bench = Bench("ftdi", "115200")
    clock = bench.rig.clock
    clock.time_preempted = lambda _: clock.now * is_preempted
    bench.arrive(STREAM[:12_000], 0.05)
    for _ in range(300):
        bench.port.read(1)
        bench.rig.advance(0.004)
    assert bool(lost(bench)) == loses


@pytest.mark.parametrize("seed", range(20))
def test_every_byte_is_read_or_counted_as_lost_and_flow_control_loses_none(seed):
    chance = random.Random(seed)
    flow, speed = chance.choice(["crtscts", "-crtscts"]), chance.choice([57600, 230400, 921600])
    bench, got = Bench(chance.choice(["ftdi", "cp210x"]), f"{speed} {flow}"), b""
    sent = 0
    for _ in range(40):
        size = chance.choice([1, 62, 500, 3000])
        bench.wire.begin_write(STREAM[sent : sent + size])
        sent = min(sent + size, len(STREAM))
        chance.choice([freeze, Rig.advance])(bench.rig, chance.choice([0.0005, 0.02, 0.3]))
        if bench.port.fionread() and chance.random() < 0.4:
            got += bench.port.read(chance.choice([1, 200, 4096]))
    got += bench.received()
    assert len(got) + lost(bench) == sent
    assert got == STREAM[:sent] or (lost(bench) and flow == "-crtscts")
