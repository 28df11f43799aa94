"""Several ports on one USB device, and drivers that let go."""

import errno
import json

import pytest

from fusetty.errors import Error
from tests.rig import Rig, events

PICO = """
adapter = "cdc-acm"
[ports.repl]
usb = { device = "pico", vid = 0x2e8a }
[ports.other]
[ports.data]
usb = { device = "pico", interface_name = "Data" }
"""


@pytest.fixture
def rig():
    return Rig(PICO)


def names(rig, ports=("repl", "data", "other")):
    return [(rig.status(port)["device"] or "-").removeprefix("/dev/ttyACM") for port in ports]


def test_a_devices_ports_are_numbered_together_and_share_its_identity(rig):
    assert names(rig) == ["0", "1", "2"]
    assert rig.status("data")["usb"] == rig.status("repl")["usb"] | {"interface_name": "Data"}


def test_they_come_and_go_together_and_as_another_device(rig):
    held = rig.open("repl")
    rig.set("data/event", "unplug")
    assert (names(rig), held.read()) == (["-", "-", "2"], b"")
    rig.set("repl/event", "plug pid=0x0003 interface_name=Boot")
    assert names(rig) == ["1", "3", "2"]
    shown = [rig.status(port)["usb"] for port in ("repl", "data")]
    assert [(usb["pid"], usb["interface_name"]) for usb in shown] == [(3, "Boot"), (3, "Data")]


def test_unbind_takes_one_tty_and_bind_brings_a_new_one(rig):
    repl, data, trace = rig.open("repl"), rig.open("data", "57600"), rig.open("ctl/data/trace")
    rig.set("data/event", "unbind\nunbind\nplug")
    assert (names(rig), data.read(), repl.write(b"x")) == (["0", "-", "2"], b"", 1)
    rig.set("data/event", "bind\nbind")
    assert (names(rig), rig.status("data")["settings"]["speed"]) == (["0", "3", "2"], 9600)
    changes = [(each["event"], each["by"]) for each in events(trace) if "by" in each]
    assert changes == [("unplug", "unbind"), ("plug", "bind")]


def test_a_replug_binds_the_driver_again(rig):
    rig.set("data/event", "unbind\nunplug\nplug")
    assert names(rig) == ["0", "1", "2"]


def test_a_reset_hangs_up_each_port_and_binds_only_those_that_were_bound(rig):
    held = rig.open("repl")
    rig.set("data/event", "reset")
    assert (names(rig), held.read()) == (["1", "3", "2"], b"")
    rig.set("data/event", "unbind\nreset")
    assert names(rig) == ["1", "-", "2"]


@pytest.mark.parametrize(
    ("adapter", "text", "cause"),
    [
        ("ftdi", "unplug\nbind", "a is unplugged, so it cannot bind"),
        ("ftdi", "unplug\nreset", "cannot reset"),
        ("ftdi", "unbind now", "unbind takes no value"),
        ("ftdi", "unplug\nplug device=b", "cannot move to another device"),
        ("16550", "unbind", "the 16550 adapter is not on USB"),
        ("ideal", "reset", "not on USB"),
    ],
)
def test_an_event_that_cannot_be(adapter, text, cause):
    with pytest.raises(Error, match=cause):
        Rig(f'[ports.a]\nadapter = "{adapter}"').set("a/event", text)


def test_a_port_may_join_later_without_disturbing_the_others(rig):
    held = rig.open("repl")
    rig.set(".add", '[ports.extra]\nusb = { device = "pico", pid = 7 }')
    assert (names(rig, ["repl", "extra"]), held.write(b"x")) == (["0", "3"], 1)
    assert rig.status("repl")["usb"]["pid"] == 7
    rig.set("extra/event", "unplug")
    rig.set(".add", '[ports.last]\nusb = { device = "pico" }')
    assert not rig.status("last")["present"]
    rig.set("repl/event", "plug")
    assert rig.status("last")["present"]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ('usb = { device = "pico", vid = 1 }', "vid is 0x0001, but repl on the same device"),
        ('links = ["ttyACM2"]', "/dev/ttyACM2 is the adapter of other"),
    ],
)
def test_a_later_port_is_checked_against_those_that_are_there(rig, keys, cause):
    with pytest.raises(Error, match=cause):
        rig.set(".add", f"[ports.new]\n{keys}")
    assert "new" not in rig.filesystem.ports


def test_later_ports_leave_out_the_name_of_a_link(rig):
    rig.set(".add", '[ports.a]\nlinks = ["ttyACM4"]')
    rig.set(".add", "[ports.b]")
    assert names(rig, "ab") == ["3", "5"]


def test_the_device_goes_with_its_last_port_and_leaves_nothing(rig):
    rig.set(".remove", "repl")
    assert names(rig, ["data"]) == ["1"]
    rig.set(".remove", "data other")
    assert not rig.node("ctl/.plugged").children
    rig.set(".add", '[ports.new]\nusb = { device = "pico", vid = 1 }')
    assert names(rig, ["new"]) == ["0"]


def test_the_files_of_an_earlier_stay_change_nothing(rig):
    state = json.loads(rig.open("ctl/.hotplug").read().splitlines()[0])
    authorized = rig.node(f"ctl/.plugged/{state['usb']['inode']}/authorized")
    rig.set("repl/event", "unplug\nplug")
    with pytest.raises(OSError) as caught:
        authorized.write("0")
    assert (caught.value.errno, names(rig)) == (errno.ENODEV, ["0", "1", "2"])


@pytest.mark.parametrize(("how", "code"), [("answers", 16), ("ends", 5), ("is stuck", 5)])
def test_a_write_to_a_drivers_file_ends_however_the_launcher_does(rig, how, code):
    stream, codes = rig.open("ctl/.hotplug"), []
    state = json.loads(stream.read().splitlines()[0])
    file = rig.node(f"ctl/.plugged/{state['driver_files']}/bind.cdc_acm")
    file.write("9-1:1.0\n")
    file.after_write(codes.append)
    request = json.loads(stream.read())
    assert (request["name"], codes) == ("9-1:1.0", [])
    if how == "answers":
        stream.write(b"answer %d 16" % request["number"])
    stream.close() if how == "ends" else rig.advance(60)
    assert codes == [code]
