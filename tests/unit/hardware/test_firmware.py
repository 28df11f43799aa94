"""The habits that a CDC-ACM device may be given."""

import pytest

from fusetty.errors import Error
from fusetty.model.config.read import read_text
from tests.rig import RAW, Rig
from tests.unit.hardware.bench import Bench


def board(firmware):
    rig = Rig(f'[ports.a]\nadapter = "cdc-acm"\nsettings = "{RAW}"\nfirmware = {firmware}')
    return rig, rig.open("ctl/a/wire")


@pytest.mark.parametrize(
    ("firmware", "got"), [([], b""), (["buffers-while-closed"], b"boot banner")]
)
def test_what_is_sent_to_a_closed_port(firmware, got):
    rig, wire = board(firmware)
    for _ in range(2):
        assert wire.begin_write(b"boot banner").done
        port = rig.open("a")
        assert port.drain() == got
        port.close()


def test_an_unplug_empties_the_devices_buffer():
    rig, wire = board(["buffers-while-closed"])
    wire.write(b"old")
    rig.set("a/event", "unplug")
    wire.write(b"dead")
    rig.set("a/event", "plug")
    wire.write(b"new")
    assert rig.open("a").drain() == b"new"


def test_the_default_settings_echo_a_kept_banner_back():
    rig = Rig('[ports.a]\nadapter = "cdc-acm"\nfirmware = "Buffers_While_Closed"')
    wire = rig.open("ctl/a/wire")
    wire.write(b"hello")
    rig.open("a")
    assert wire.drain() == b"hello"


@pytest.mark.parametrize(("size", "held"), [(63, 0), (64, 64), (65, 0), (128, 0), (192, 64)])
def test_a_reply_that_ends_on_a_full_packet_waits_for_more(size, held):
    bench = Bench("cdc-acm", keys='firmware = ["omits-zero-length-packet"]')
    bench.arrive(bytes(size))
    bench.rig.set("a/dsr", "0")
    assert len(bench.received()) == size - held
    bench.arrive(b"!")
    assert bench.received() == bytes(held) + b"!"


@pytest.mark.parametrize(
    ("adapter", "firmware", "cause"),
    [
        ("ftdi", '["buffers-while-closed"]', "ports.a.firmware: the ftdi adapter has no such"),
        ("cdc-acm", '["buffers"]', "ports.a.firmware: unknown habit of firmware 'buffers'"),
        ("cdc-acm", "true", "use a list of buffers-while-closed and"),
    ],
)
def test_a_bad_choice_is_named(adapter, firmware, cause):
    with pytest.raises(Error, match=cause):
        read_text(f'[ports.a]\nadapter = "{adapter}"\nfirmware = {firmware}').with_adapter(None)
