"""The same steps on a real USB device and on ours: each step's errno, uevents, sysfs and udev."""

import fcntl
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest
import pyudev

import fusetty
from tests.guest.device_facts import comparable, facts_of
from tests.guest.machine import ROOT
from tests.mounted.run.discovery.finders import heard, monitor
from tests.mounted.tools import until

UDC = Path("/sys/kernel/config/usb_gadget/two-ports/UDC")
USBDEVFS_RESET = 0x5514
GADGET = {"vid": 0x2E8A, "pid": 5, "manufacturer": "Acme", "product": "Pico", "serial": "77"}
ACM_NAME = "CDC Abstract Control Model (ACM)"

# A step is an event, or a file below /sys/bus/usb and what to write there. @ is the device's name.
GADGET_STEPS = [
    "plug",
    "drivers/cdc_acm/unbind @:1.2",
    "drivers/cdc_acm/unbind @:1.3",
    "drivers/cdc_acm/bind @:1.3",
    "drivers/cdc_acm/bind @",
    "drivers/cdc_acm/bind @:1.0",
    "drivers/cdc_acm/bind @:1.1",
    "drivers/cdc_acm/bind @:1.4",
    "drivers/cdc_acm/bind @:1.2",
    "devices/@:1.0/authorized 0",
    "drivers/cdc_acm/bind @:1.0",
    "devices/@:1.0/authorized 1",
    "reset",
    "drivers_probe @:1.0",
    "drivers_probe @:1.0",
    "drivers_probe nothing",
    "devices/@/authorized 0",
    "devices/@/authorized maybe",
    "devices/@/authorized 1",
    "drivers/usb/unbind @",
    "drivers/usb/unbind @",
    "drivers/usb/bind @",
    "drivers/usb/bind @",
    "unplug",
]
FTDI_STEPS = [
    "drivers/ftdi_sio/unbind @:1.0",
    "drivers/ftdi_sio/unbind @:1.0",
    "drivers/usb/bind @:1.0",
    "drivers/ftdi_sio/bind @:1.0",
    "drivers/ftdi_sio/bind @:1.0",
]


def find(vid):
    """The USB device, if it is there. Under a launcher that is ours, and not the guest's own."""
    devices = pyudev.Context().list_devices(subsystem="usb", DEVTYPE="usb_device")
    ours = os.path.exists("/sys/devices/platform/fusetty")
    devices = [each for each in devices if ("fusetty" in each.sys_path) == ours]
    return next((each for each in devices if each.attributes.get("idVendor") == vid.encode()), None)


def observe(vid, steps, act):
    listeners, seen = [monitor("kernel"), monitor("udev")], []
    top, top_facts = find(vid), None
    for step in steps:
        code = take(step, top, act)
        top = find(vid) if top is None else top
        if "fusetty" not in top.sys_path:
            subprocess.run(["udevadm", "settle"], check=True)
        top_facts = top_facts or facts_of(find(vid))
        events = [describe_events(heard(each), top, top_facts) for each in listeners]
        tree = describe_tree(top, top_facts) if code == 0 and step != "unplug" else {}
        if step == "unplug":  # whether udev can still read the device's files then is a race
            events[1] = [event for event in events[1] if event[1]]
        seen.append({"errno": code, "kernel": events[0], "udev": sorted(events[1]), **tree})
    return seen


def take(step, top, act):
    try:
        if " " in step:
            file, text = step.replace("@", top.sys_name).split()
            Path("/sys/bus/usb", file).write_text(text + "\n")
        else:
            act(step, top)
    except OSError as error:
        return error.errno
    return 0


def name_of(device, top):
    return device.device_path.removeprefix(top.device_path).replace(top.sys_name, "@")


def describe_events(events, top, top_facts):
    """But for those of power management, which are `change`."""
    ours = [e for e in events if e.device_path.startswith(top.device_path) and e.action != "change"]
    facts = [comparable(dict(e.properties) | {"SEQNUM": ""}, top_facts) for e in ours]
    return [
        [
            each.action,
            name_of(each, top),
            sorted(f"{k}={v}" for k, v in said.items() if k[0] != "."),
        ]
        for each, said in zip(ours, facts, strict=True)
    ]


def describe_tree(top, top_facts):
    tree = {}
    for directory, _, files in os.walk(top.sys_path):
        if "uevent" not in files or "/ep_" in directory:
            continue
        device = pyudev.Devices.from_sys_path(top.context, directory)
        facts = tree[name_of(device, top)] = comparable(facts_of(device), top_facts)
        if device.subsystem == "tty":
            node = os.stat(device.device_node)
            facts["node"] = [node.st_mode, node.st_uid, node.st_gid, node.st_rdev]
            facts["interface"] = device.parent.attributes.get("interface", b"").decode()
        elif driver := facts.get("driver"):
            facts["listed"] = Path(driver, device.sys_name).samefile(device.sys_path)
    return tree


def act_on_the_real_one(event, device):
    if event == "reset":
        with open(device.device_node, "wb") as node:
            fcntl.ioctl(node, USBDEVFS_RESET)
    else:
        UDC.write_text("dummy_udc.1" if event == "plug" else "\n")
        until(lambda: (find("2e8a") is None) == (event == "unplug"))
        time.sleep(1)  # for the kernel to finish with it


def assert_same(dev, port, vid, steps, real):
    command = [sys.executable, "-m", __name__, port.path, vid, *steps]
    ours = json.loads(dev.popen(command, stdout=subprocess.PIPE, cwd=ROOT).communicate()[0])
    for step, mine, theirs in zip(steps, ours, real, strict=True):
        for key in sorted(mine.keys() | theirs.keys()):
            assert mine.get(key) == theirs.get(key), f"{step}: {key}"


@pytest.mark.timeout(600)
def test_a_gadget_with_two_acm_ports():
    real = observe("2e8a", GADGET_STEPS, act_on_the_real_one)
    assert "/dev/pico/data" in real[0]["/@:1.2/tty/ttyACM2"]["DEVLINKS"]
    keys = {"adapter": "cdc-acm", "usb": GADGET | {"device": "pico", "interface_name": ACM_NAME}}
    rule = {"links": ["pico/data"], "properties": {"ID_MM_DEVICE_IGNORE": "1"}}
    with fusetty.mount() as dev:
        dev.add_port(adapter="cdc-acm")  # as the guest has a ttyACM0
        dev.add_port(**keys)
        (port := dev.add_port(**keys, **rule, group="plugdev", mode="0664")).unplug()
        assert_same(dev, port, "2e8a", GADGET_STEPS, real)


def test_an_ftdi_whose_driver_lets_go():
    real, chip = observe("0403", FTDI_STEPS, None), find("0403").attributes
    assert [step["errno"] for step in real] == [0, 19, 19, 0, 16]
    usb = {key: chip.asstring(key) for key in ("manufacturer", "product", "serial")}
    with fusetty.mount() as dev:
        assert_same(dev, dev.add_port(adapter="ftdi", usb=usb), "0403", FTDI_STEPS, real)


if __name__ == "__main__":
    port = fusetty.Port(sys.argv[1])
    print(json.dumps(observe(sys.argv[2], sys.argv[3:], lambda event, _: getattr(port, event)())))
