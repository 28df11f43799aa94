"""Whole USB devices, under --fusetty-dev. test_usb_devices.py runs them, as root and as nobody."""

import errno
import grp
import os
import stat
import subprocess
from pathlib import Path

import pytest
import pyudev
import serial
from serial.tools import list_ports

import fusetty
from fusetty.host import launcher
from tests.mounted.run.discovery import finders
from tests.mounted.run.discovery.finders import heard, monitor

PICO = {"device": "pico", "vid": 0x2E8A, "pid": 5, "manufacturer": "Acme", "product": "Pico"}
DRIVERS = Path("/sys/bus/usb/drivers")


@pytest.fixture
def add(fusetty_mount):
    assert launcher.ask("shows_adapters"), "without --fusetty-dev these would be the host's ports"
    ports = []
    yield (
        lambda adapter, **keys: (
            ports.append(fusetty_mount.add_port(adapter=adapter, **keys)) or ports[-1]
        )
    )
    if ports:
        fusetty_mount.remove(*ports)


def udev_device(node):
    return pyudev.Devices.from_device_file(pyudev.Context(), node)


def interface_of(port):
    return udev_device(port.device).find_parent("usb", "usb_interface")


def links_in(directory):
    return {link.name: os.path.realpath(link) for link in Path(directory).iterdir()}


def changes(listener):
    ours = [each for each in heard(listener) if "fusetty" in each.device_path]
    return [f"{each.action} {each.subsystem} {each.sys_name}" for each in ours]


def error_of_writing(path, text):
    with pytest.raises(OSError) as caught:
        path.write_text(text)
    return caught.value.errno


def test_two_ports_are_interfaces_of_one_device(add):
    add("cdc-acm", usb=PICO | {"serial": "77", "interface_name": "REPL"})
    data = add("cdc-acm", usb={"device": "pico", "interface_name": "../Da\nta"})
    assert sorted((p.device, p.location, p.interface) for p in list_ports.grep("2e8a:0005")) == [
        ("/dev/ttyACM0", "9-1:1.0", "REPL"),
        ("/dev/ttyACM1", "9-1:1.2", "../Da"),  # pyserial reads one line
    ]
    assert links_in("/dev/serial/by-id") == {
        "usb-Acme_Pico_77-if00": "/dev/ttyACM0",
        "usb-Acme_Pico_77-if02": "/dev/ttyACM1",
    }
    assert links_in("/dev/serial/by-path") == {
        f"platform-fusetty-{bus}-0:1:1.{2 * n}": f"/dev/ttyACM{n}"
        for bus in ("usb", "usbv2")
        for n in (0, 1)
    }
    listener = monitor("udev", "tty")
    data.unplug()
    assert changes(listener) == ["remove tty ttyACM0", "remove tty ttyACM1"]
    assert not os.path.exists("/sys/bus/usb/devices/9-1")


def test_udevs_own_usb_id_agrees_about_a_later_interface(add):
    _, port = add("cdc-acm", usb=PICO), add("cdc-acm", usb=PICO)
    command = ["udevadm", "test-builtin", "usb_id", "/sys/class/tty/ttyACM1"]
    said = subprocess.run(command, capture_output=True, text=True).stdout.split()
    assert "ID_USB_INTERFACE_NUM=02" in said
    assert set(said) <= set(map("=".join, udev_device(port.device).properties.items()))


def test_a_rules_keys_outlive_a_replug_and_follow_a_renaming(add):
    properties = {"ID_MM_DEVICE_IGNORE": "1", "ID_MODEL": "a=b c", "ID_MM_CANDIDATE": ""}
    port = add("ftdi", links=["lidar", "robot/eye"], properties=properties, group="tty", mode=0o664)
    listener = monitor("udev", "tty")
    assert os.readlink("/dev/lidar") == "ttyUSB0"
    with serial.Serial("/dev/lidar"):
        port.unplug()
        assert not any(map(os.path.lexists, ["/dev/lidar", "/dev/robot"]))
        port.plug()
    assert os.readlink("/dev/robot/eye") == "../ttyUSB1"
    for device in (heard(listener)[-1], udev_device("/dev/lidar")):
        assert {"/dev/lidar", "/dev/robot/eye"} < set(device.device_links)
        assert {key: device.properties.get(key, "") for key in properties} == properties
        assert "ID_MM_CANDIDATE" not in device.properties
    linked = {each.device: each.hwid for each in list_ports.comports(include_links=True)}
    assert "LINK=/dev/ttyUSB1" in linked["/dev/lidar"]
    found = os.stat("/dev/lidar")
    assert (found.st_mode, found.st_gid) == (stat.S_IFCHR | 0o664, grp.getgrnam("tty").gr_gid)


def test_the_largest_rule_still_fits_in_an_event_that_libudev_takes(add):
    listener, names = monitor("udev", "tty"), ("manufacturer", "product", "serial")
    add("ftdi", usb=dict.fromkeys(names, "a/" * 63), properties={"A": "é" * 2047})
    assert heard(listener)[-1].properties["A"] == "é" * 2047


@pytest.mark.fusetty(adapter="ch340", links=["gps"], properties={"A": "1"}, group=0, mode="0600")
def test_the_marker_takes_them_too(serial_port):
    assert (udev_device("/dev/gps").properties["A"], os.stat("/dev/gps").st_gid) == ("1", 0)
    assert stat.S_IMODE(os.stat("/dev/gps").st_mode) == 0o600


@pytest.mark.parametrize("adapter", ["ftdi", "cdc-acm", "16550"])
def test_an_adapter_is_a_modem_candidate_and_belongs_to_root_and_dialout(add, adapter):
    port = add(adapter)
    assert udev_device(port.device).properties["ID_MM_CANDIDATE"] == "1"
    with serial.Serial(port.device) as opened:
        stats = [os.stat(port.device), os.lstat(port.device), os.fstat(opened.fd)]
    assert {(each.st_uid, grp.getgrgid(each.st_gid).gr_name) for each in stats} == {(0, "dialout")}
    for command in (["stat", "-c", "%A %U:%G"], ["find", "/dev", "-xdev", "-samefile"]):
        command += [port.device, *["-printf", "%M %u:%g\n"] * (command[0] == "find")]
        shown = subprocess.run(command, capture_output=True, text=True).stdout
        assert shown == "crw-rw---- root:dialout\n"


def test_unbind_leaves_the_usb_device_and_bind_brings_the_tty_back(add):
    port, listener = add("ch340"), monitor("kernel")
    interface = Path(interface_of(port).sys_path)
    address = (interface.parent / "devnum").read_text()
    port.unbind()
    assert changes(listener) == [
        *("remove tty ttyUSB0", "unbind usb-serial ttyUSB0", "remove usb-serial ttyUSB0"),
        "unbind usb 9-1:1.0",
    ]
    assert (interface.parent / "idVendor").read_text() == "1a86\n"
    gone = ["/dev/ttyUSB0", "/dev/serial", interface / "driver", DRIVERS / "ch341/9-1:1.0"]
    assert not any(map(os.path.lexists, gone))
    port.bind()
    assert changes(listener)[-1] == "bind usb 9-1:1.0" and all(map(os.path.exists, gone))
    port.reset()
    assert len(changes(listener)) == 8 and (interface.parent / "devnum").read_text() == address


def test_a_recovery_script(add):
    add("ch340")
    script = """
    interface=$(realpath /sys/class/tty/ttyUSB0/device/..); name=${interface##*/}
    show() { test -c /dev/ttyUSB0 && echo there || echo gone; }
    echo $name > $interface/driver/unbind; show
    printf %s $name | tee /sys/bus/usb/drivers/ch341/bind > /dev/null; show
    echo 0 > $interface/../authorized; show; cat /sys/bus/usb/devices/${name%:*}/authorized
    echo 1 > /sys/bus/usb/devices/${name%:*}/authorized; show
    for verb in unbind bind; do echo ${name%:*} > /sys/bus/usb/drivers/usb/$verb; show; done"""
    shown = subprocess.run(["sh", "-ec", script], stdout=subprocess.PIPE, text=True).stdout
    assert shown.split() == ["gone", "there", "gone", "0", "there", "gone", "there"]


def test_a_drivers_files_refuse_as_linuxs_do(add):
    name = interface_of(add("ch340")).sys_name
    add("ftdi")
    assert error_of_writing(DRIVERS / "ch341/bind", name) == errno.EBUSY
    assert error_of_writing(DRIVERS / "ftdi_sio/unbind", name) == errno.ENODEV
    for text in ("ttyUSB0", "9-7:1.0", "../" + name, name + " ", "é" * 5000):
        assert error_of_writing(DRIVERS / "ch341/unbind", text) == errno.ENODEV
    assert error_of_writing(Path("/sys/bus/usb/devices/9-1/authorized"), "2") == errno.EINVAL


def test_a_drivers_files_serve_every_mount_and_outlive_the_first(add):
    with fusetty.mount() as first, fusetty.mount() as second:
        first.add_port(adapter="cp210x")
        port = second.add_port(adapter="cp210x")
        name = interface_of(port).sys_name
        (DRIVERS / "cp210x/unbind").write_text(name)
        assert port.device is None
        first.close()
        (DRIVERS / "cp210x/bind").write_text(name)
        assert os.path.exists(port.device)


def test_a_built_in_uart_has_the_parents_of_a_current_kernel(add):
    parents = list(udev_device(add("16550").device).ancestors)[:3]
    assert [(each.sys_name, each.subsystem, each.driver) for each in parents] == [
        ("01:04:0.0", "serial-base", "port"),
        ("01:04:0", "serial-base", "ctrl"),
        ("01:04", "pnp", "serial"),
    ]


def test_proc_lists_the_drivers_before_any_is_used():
    lines = Path("/proc/tty/drivers").read_text().splitlines()
    assert {
        "acm                  /dev/ttyACM   166 0-255 serial",
        "usbserial            /dev/ttyUSB   188 0-511 serial",
        "serial               /dev/ttyS       4 64-95 serial",
        "/dev/ptmx            /dev/ptmx       5       2 system",
    } <= set(lines)
    assert len(set(lines)) == len(lines)


def test_lsof_lists_only_those_who_hold_the_port(add):
    idle, held = add("ftdi"), add("ftdi")

    def holders(port):
        command = ["lsof", "-t", "-a", "-p", f"{os.getpid()},{os.getppid()}", port.device]
        return subprocess.run(command, capture_output=True, text=True).stdout.split()

    with serial.Serial(held.device):
        assert (holders(idle), holders(held)) == ([], [str(os.getpid())])


@pytest.mark.parametrize(
    ("adapter", "count", "link", "driver", "interfaces"),
    [
        ("ft2232h", 2, "usb-FTDI_Dual_RS232-HS-if01-port0", "ftdi_sio", 2),
        ("ft4232h", 4, "usb-FTDI_Quad_RS232-HS-if03-port0", "ftdi_sio", 4),
        ("ft4232h", 1, "usb-FTDI_Quad_RS232-HS-if00-port0", "ftdi_sio", 4),
        ("option", 3, "usb-Quectel_EG25-G-if02-port0", "option", 3),
        ("pl2303", 1, "usb-Prolific_Technology_Inc._USB-Serial_Controller-if00-port0", "pl2303", 1),
    ],
)
def test_a_chips_ports_are_its_interfaces(add, adapter, count, link, driver, interfaces):
    *_, last = [add(adapter, usb={"device": "chip"}) for _ in range(count)]
    assert links_in("/dev/serial/by-id")[link] == last.device == f"/dev/ttyUSB{count - 1}"
    assert int(interface_of(last).parent.attributes.get("bNumInterfaces")) == interfaces
    assert len(list((DRIVERS / driver).glob("9-*"))) == count
    (DRIVERS / driver / "unbind").write_text(interface_of(last).sys_name)
    assert len(finders.by_pyserial()) == count - 1


@pytest.mark.parametrize(
    ("adapter", "name", "number", "parent"),
    [
        ("pl011", "ttyAMA0", (204, 64), ("fe201000.serial", "amba", "uart-pl011")),
        ("mini-uart", "ttyS0", (4, 64), ("fe215040.serial", "platform", "bcm2835-aux-uart")),
    ],
)
def test_a_raspberry_pis_uarts(add, adapter, name, number, parent):
    port = add(adapter, links=["serial0"])
    assert (os.readlink("/dev/serial0"), os.stat(port.device).st_rdev) == (
        name,
        os.makedev(*number),
    )
    uart = udev_device(port.device).parent.parent.parent
    assert (uart.sys_name, uart.subsystem, uart.driver) == parent
    assert port.device in [each.device for each in list_ports.comports()]
    assert f" /dev/{name[:-1]} " in Path("/proc/tty/drivers").read_text()
