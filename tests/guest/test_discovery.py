"""Our sysfs files and udev properties, beside those of Linux's drivers and the real udev."""

import json
import os
import sys
from subprocess import PIPE

import pytest
import pyudev

import fusetty
from tests.guest.device_facts import comparable, facts_of
from tests.guest.machine import ROOT
from tests.mounted.run.discovery.finders import heard
from tests.mounted.tools import FUSETTY, output


def describe(name):
    """The tty and its parents, up to the device that is plugged in."""
    tty, chain = pyudev.Devices.from_name(pyudev.Context(), "tty", name), []
    for device in (tty, *tty.ancestors):
        # Linux's gadget groups even one port's interfaces, which most boards do not.
        facts = {k: v for k, v in facts_of(device).items() if not k.startswith("iad_")}
        if device.subsystem == "pnp" and (alias := facts.pop("MODALIAS", None)):  # in Linux 7
            facts["uevent"] = facts["uevent"].replace(f"MODALIAS={alias}\n", "")
        chain.append(facts)
        if device.device_type == "usb_device" or device.subsystem == "pnp":
            return chain


@pytest.mark.parametrize(
    ("adapter", "name"), [("16550", "ttyS1"), ("ftdi", "ttyUSB0"), ("cdc-acm", "ttyACM0")]
)
def test_the_files_and_properties_are_the_real_drivers(adapter, name):
    real, usb = describe(name), None
    if "idVendor" in (device := real[-1]):
        usb = {key: device.get(key, "")[:-1] for key in ("manufacturer", "product", "serial")}
        usb |= {"vid": int(device["idVendor"], 16), "pid": int(device["idProduct"], 16)}
    with fusetty.mount() as dev:
        port = dev.add_port(adapter=adapter, usb=usb)
        command = [sys.executable, "-m", __name__, os.path.basename(port.device)]
        ours = json.loads(dev.popen(command, stdout=PIPE, cwd=ROOT).communicate()[0])
    assert "fusetty" in ours[0]["DEVPATH"]
    if not os.path.exists("/sys/bus/serial-base"):  # before Linux 6.5
        ours = [facts for facts in ours if facts["SUBSYSTEM"] != "serial-base"]
    for mine, theirs in zip(ours, real, strict=True):
        assert comparable(mine, ours[-1]) == comparable(theirs, real[-1])


def test_the_real_ports_are_hidden_and_ours_is_heard_by_a_user_under_the_real_udev():
    source = """
import fusetty, os, sys
from tests.mounted.run.discovery.finders import *
assert by_pyserial() == by_pyudev() == by_libserialport() == {}
assert not os.path.exists("/dev/serial") and os.path.exists("/dev/ttyS1")
listener = monitor("udev", "tty")
with fusetty.mount() as dev:
    dev.add_port(adapter="ch340")
    assert list(by_pyserial()) == list(by_pyudev()) == list(by_libserialport()) == ["/dev/ttyUSB0"]
assert [event.action for event in heard(listener)] == ["add", "remove"]
"""
    on_the_host = pyudev.Monitor.from_netlink(pyudev.Context())
    on_the_host.start()
    with fusetty.mount() as dev:
        assert dev.popen([sys.executable, "-c", source], cwd=ROOT).wait() == 0
    assert {event.subsystem for event in heard(on_the_host)} <= {"bdi"}  # of any FUSE mount


def test_hide_ports_leaves_a_scan_only_ours():
    source = """
import glob, pyudev
from serial.tools import list_ports
ttys = pyudev.Context().list_devices(subsystem="tty")
print(*[port.device for port in list_ports.comports()])
print(*[tty.device_node for tty in ttys if tty.parent or "GS" in tty.sys_name])
print(*glob.glob("/dev/tty[A-Z]*"), *glob.glob("/dev/char/4:6[4-7]"))
print(*glob.glob("/sys/dev/char/4:6[4-7]"), *glob.glob("/run/udev/data/c4:6[4-7]"))
"""
    scan = [sys.executable, "-c", source]
    assert all("ttyS1" in line or "4:65" in line for line in output(*scan).splitlines())
    assert output(*FUSETTY, "run", "--hide-ports", "--no-mount", "--", *scan).split() == []
    found = output(*FUSETTY, "run", "--hide-ports", "--adapter", "ch340", "--", *scan).split()
    assert sorted(found) == sorted([f"/dev/ttyUSB{number}" for number in range(4)] * 3)


if __name__ == "__main__":
    print(json.dumps(describe(sys.argv[1])))
