"""Tests that need --fusetty-dev. test_pytest.py runs them, as root and as a user who is not."""

import contextlib
import ctypes
import os
import socket
import stat
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import pyudev
import serial
from serial.tools import list_ports

import fusetty
from fusetty.host import launcher
from tests.mounted.run.discovery import finders
from tests.mounted.run.discovery.finders import ATTRIB, CREATE, DELETE, Inotify, heard, monitor

BOARD = {"vid": 0x2341, "pid": 0x43, "manufacturer": "Acme", "product": "Board One", "serial": "77"}
BY_ID = "/dev/serial/by-id/usb-Acme_Board_One_77-if00"
CP2102 = "CP2102 USB to UART Bridge Controller"
PLACES = ["/dev", "/sys/class/tty", "/sys/dev/char", "/run/udev/data", "/run/udev/tags/systemd"]


@pytest.fixture
def add(fusetty_mount):
    assert launcher.ask("shows_adapters"), "without --fusetty-dev these would be the host's ports"
    ports = []

    def add_port(adapter, **usb):
        ports.append(fusetty_mount.add_port(adapter=adapter, usb=usb or None, settings="raw -echo"))
        return ports[-1]

    yield add_port
    if ports:
        fusetty_mount.remove(*ports)


def output(*command):
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def properties(device):
    return dict(pyudev.Devices.from_device_file(pyudev.Context(), device).properties)


@pytest.mark.parametrize("find", [finders.by_pyserial, finders.by_pyudev, finders.by_libserialport])
def test_each_adapter_is_found_with_its_identity(add, find):
    assert find() == {}
    add("cdc-acm", **BOARD), add("ftdi", serial="A1"), add("cp210x"), add("ch340"), add("ideal")
    assert find() == {
        "/dev/ttyACM0": (0x2341, 0x43, "Acme", "Board One", "77"),
        "/dev/ttyUSB0": (0x403, 0x6001, "FTDI", "FT232R USB UART", "A1"),
        "/dev/ttyUSB1": (0x10C4, 0xEA60, "Silicon Labs", CP2102, "0001"),
        "/dev/ttyUSB2": (0x1A86, 0x7523, None, "USB Serial", None),
    }


@pytest.mark.parametrize("is_open", [False, True])
def test_a_walk_of_dev_sees_a_character_device(add, is_open):
    port = add("ftdi")
    with contextlib.ExitStack() as stack:
        if is_open:
            line = stack.enter_context(serial.Serial(port.device))
            port.send(b"abc")
        stack.callback(os.close, dev := os.open("/dev", os.O_RDONLY))
        seen = [os.lstat("ttyUSB0", dir_fd=dev) for _ in range(50)]
        assert {(each.st_mode, each.st_rdev, each.st_size) for each in seen} == {
            (stat.S_IFCHR | 0o660, os.makedev(188, 0), 0)
        }
        listed = output("find", "/dev", "-maxdepth", "1", "-name", "ttyUSB0", "-printf", "%M")
        assert listed == "crw-rw----"
        assert not is_open or line.read(3) == b"abc"


@pytest.mark.parametrize(
    ("adapter", "name", "number"),
    [("ftdi", "ttyUSB0", (188, 0)), ("cdc-acm", "ttyACM0", (166, 0)), ("16550", "ttyS4", (4, 68))],
)
def test_it_is_a_node_that_carries_data(add, adapter, name, number):
    port = add(adapter)
    found = os.lstat(port.device)
    assert (port.device, stat.S_IFMT(found.st_mode)) == (f"/dev/{name}", stat.S_IFCHR)
    assert found.st_rdev == os.makedev(*number)
    assert output("find", "/dev", "-maxdepth", "1", "-name", name, "-type", "c")
    assert port.device in [each.device for each in list_ports.comports()]
    assert properties(port.device)["DEVNAME"] == port.device
    with serial.Serial(port.device, 115200, timeout=10) as opened:
        os.stat(port.path)
        assert os.ttyname(opened.fd) == os.readlink(f"/proc/self/fd/{opened.fd}") == port.device
        opened.write(b"ping")
        port.send(b"pong")
        assert (port.recv(4), opened.read(4)) == (b"ping", b"pong")


def test_its_names_lead_back_to_the_port(add):
    _, port = add("cdc-acm"), add("cdc-acm", **BOARD)
    assert fusetty.Port(port.device).path == fusetty.Port(BY_ID).path == port.path


def test_libserialport_opens_it_and_writes(add):
    port, library, handle = add("ftdi"), finders.libserialport(), ctypes.c_void_p()
    assert library.sp_get_port_by_name(port.device.encode(), ctypes.byref(handle)) == 0
    assert library.sp_open(handle, 3) == library.sp_set_baudrate(handle, 57600) == 0
    assert library.sp_blocking_write(handle, b"hello", ctypes.c_size_t(5), 10000) == 5
    assert (port.recv(5), port.status()["settings"]["speed"]) == (b"hello", 57600)
    library.sp_close(handle)


def test_unplug_and_plug_have_had_their_effect_when_they_return(add):
    before = [sorted(os.listdir(place)) for place in PLACES]
    port = add("cdc-acm", **BOARD)
    listener, watcher = monitor("udev", "tty"), Inotify("/dev")
    for _ in range(20):
        port.unplug()
        assert not any(map(os.path.lexists, ["/dev/ttyACM0", BY_ID, "/sys/class/tty/ttyACM0"]))
        assert watcher.heard("ttyACM0") == [DELETE]
        (gone,) = heard(listener)
        assert (gone.action, gone.properties["ID_SERIAL_SHORT"]) == ("remove", "77")
        port.plug()
        assert os.path.realpath(BY_ID) == "/dev/ttyACM0"
        assert watcher.heard("ttyACM0") == [CREATE, ATTRIB]
        (come,) = heard(listener)
        assert (come.action, come.device_node) == ("add", "/dev/ttyACM0")
        assert BY_ID in come.device_links
    port.unplug()
    left = [
        set(os.listdir(place)) - set(names) for place, names in zip(PLACES, before, strict=True)
    ]
    assert set().union(*left) <= {"189:1024", "c189:1024", "+usb:9-0:1.0"}  # the root hub's


def test_an_event_says_what_the_database_does(add):
    listener = monitor("udev", "tty")
    port = add("ftdi")
    said = dict(heard(listener)[0].properties)
    assert (said.pop("ACTION"), said.pop("SEQNUM").isdigit()) == ("add", True)
    known = properties(port.device)
    assert set(said.pop("DEVLINKS").split()) == set(known.pop("DEVLINKS").split())
    assert said == known


def test_monitors_of_every_kind_hear_their_part(add):
    add("ch340")
    kernel, devices, tagged = monitor("kernel"), monitor("udev", "usb", "usb_device"), monitor()
    tagged.filter_by_tag("systemd")
    add("ftdi").unplug()
    chain = ["usb", "usb", "usb-serial", "tty", "usb-serial", "usb", "usb"]
    back = ["tty", "usb-serial", "usb-serial", "usb", "usb", "usb", "usb"]
    ours = [each for each in heard(kernel) if "fusetty" in each.device_path]
    assert [each.subsystem for each in ours] == chain + back
    assert [
        (e.action, e.properties.get("PRODUCT"), e.properties.get("ID_MODEL_ID"))
        for e in heard(devices)
    ] == [
        ("add", "403/6001/600", "6001"),
        ("bind", "403/6001/600", "6001"),
        ("unbind", "403/6001/600", None),
        ("remove", "403/6001/600", None),
    ]
    assert [each.sys_name for each in heard(tagged) if each.subsystem == "tty"] == ["ttyUSB1"] * 2


def test_the_socket_is_what_was_asked_for():
    libc = ctypes.CDLL(None)
    for flags in (0, socket.SOCK_NONBLOCK, socket.SOCK_CLOEXEC):
        fd = libc.socket(socket.AF_NETLINK, socket.SOCK_DGRAM | flags, 15)
        assert os.get_blocking(fd) == (flags != socket.SOCK_NONBLOCK)
        assert os.get_inheritable(fd) == (flags != socket.SOCK_CLOEXEC)
        os.close(fd)
    assert libc.socket(socket.AF_NETLINK, socket.SOCK_STREAM, 15) == -1


def test_events_come_from_root_as_libusb_and_older_libudevs_demand(add):
    with socket.socket(socket.AF_NETLINK, socket.SOCK_RAW | socket.SOCK_NONBLOCK, 15) as raw:
        raw.setsockopt(socket.SOL_SOCKET, socket.SO_PASSCRED, 1)
        raw.bind((0, 3))
        with pytest.raises(BlockingIOError):
            raw.recvmsg(8192)
        add("16550")
        for start, group in ((b"add@/devices/", 1), (b"libudev\0", 2)):
            data, [(_, _, credentials)], _, sender = raw.recvmsg(8192, 64)
            assert data.startswith(start) and credentials[4:] == bytes(8)
            assert (sender[0] == 0, sender[1]) == (group == 1, group)


def test_an_open_descriptor_keeps_the_number_and_the_links_follow(add):
    port = add("ftdi", **BOARD)
    (by_path,) = Path("/dev/serial/by-path").glob("*-usbv2-*")
    with serial.Serial("/dev/ttyUSB0") as stale:
        port.unplug()
        port.plug()
        assert (port.device, list(finders.by_pyudev())) == ("/dev/ttyUSB1", ["/dev/ttyUSB1"])
        assert os.path.realpath(f"{BY_ID}-port0") == os.path.realpath(by_path) == "/dev/ttyUSB1"
        with pytest.raises(serial.SerialException):
            stale.write(b"x")
    port.unplug()
    port.plug(usb={"pid": 0x36})
    assert finders.by_pyserial()["/dev/ttyUSB0"][:2] == (0x2341, 0x36)


def test_several_events_in_one_write_are_all_heard(add):
    port, listener = add("ftdi"), monitor("udev", "tty")
    Path(port.path).parent.joinpath("ctl", port.name, "event").write_text("unplug\nplug\n" * 3)
    assert [each.action for each in heard(listener)] == ["remove", "add"] * 3
    serial.Serial("/dev/ttyUSB0").close()


def test_two_chips_with_no_serial_number_share_a_link(add):
    first, second = add("ch340"), add("ch340")
    link = "/dev/serial/by-id/usb-1a86_USB_Serial-if00-port0"
    assert os.path.realpath(link) == second.device
    second.unplug()
    assert os.path.realpath(link) == first.device
    first.unplug()
    assert not os.path.exists("/dev/serial")


def test_the_latency_timer_in_sysfs_is_the_chips(add):
    port, timer = add("ftdi"), Path("/sys/bus/usb-serial/devices/ttyUSB0/latency_timer")
    assert timer.read_text() == "16\n"
    timer.write_text("2\n")
    assert Path(port.path).parent.joinpath("ctl", port.name, ".latency_timer").read_text() == "2\n"
    with serial.Serial(port.device) as opened:
        opened.set_low_latency_mode(True)
        assert timer.read_text() == "1\n"
    add("cp210x")
    assert not os.path.exists("/sys/bus/usb-serial/devices/ttyUSB1/latency_timer")


def test_a_16550s_attributes_follow_setserial(add):
    port, attributes = add("16550"), Path("/sys/class/tty/ttyS4")
    assert (attributes / "flags").read_text() == "0x10000040\n"
    output("/bin/setserial", port.device, "spd_cust", "divisor", "3")
    shown = [(attributes / name).read_text() for name in ("flags", "custom_divisor", "line")]
    assert shown == ["0x10000070\n", "3\n", "4\n"]


def test_other_attributes_refuse_to_be_written(add):
    add("ftdi")
    for name in ("uevent", "device/../../idVendor", "device/../../bConfigurationValue"):
        with pytest.raises(OSError):
            Path("/sys/class/tty/ttyUSB0", name).write_text("0")


@pytest.mark.parametrize(
    "text",
    [
        "../../a/b",
        "two\nE:ID_BUS=lines\n",
        "  Größe \t 板 \U0001f50c ",
        "back\\slash \\x20 %k $attr 'q' \"q\" a,b \x1b[2J \x7f \x85 \ufffe \ufdd0",
        "板" * 126,
        "a b" * 42,
        "x" * 62 + "é",
        " ",
    ],
)
def test_names_are_escaped_as_udev_does(add, text):
    """udev's own usb_id and path_id read our sysfs, and must come to our properties."""
    listener = monitor("udev", "tty")
    port = add("ftdi", manufacturer=text, product=text, serial=text)
    known = properties(port.device)
    for builtin in ("usb_id", "path_id"):
        lines = output("udevadm", "test-builtin", builtin, "/sys/class/tty/ttyUSB0").split("\n")
        expected = dict(line.split("=", 1) for line in lines if line)
        expected = {key: value for key, value in expected.items() if "_WITH_" not in key and value}
        assert expected and {key: known.get(key) for key in expected} == expected
    assert heard(listener)[0].properties["ID_SERIAL"] == known["ID_SERIAL"]
    links = known["DEVLINKS"].split(" ")
    assert {os.path.realpath(link) for link in links} == {port.device}
    assert {os.path.dirname(link) for link in links} <= {"/dev/serial/by-id", "/dev/serial/by-path"}
    assert Path("/sys/class/tty/ttyUSB0/device/../../product").read_bytes() == f"{text}\n".encode()


def test_a_program_with_no_environment_finds_it_too(add):
    add("cdc-acm", **BOARD)
    assert "E: ID_MODEL=Board_One\n" in output("env", "-i", "/bin/udevadm", "info", "/dev/ttyACM0")


def test_another_mount_gets_other_names_and_takes_them_away(add, tmp_path):
    first = add("ftdi")
    (tmp_path / "ports.toml").write_text('[ports.gps]\nadapter = "cp210x"\n')
    with fusetty.mount(config=tmp_path / "ports.toml") as other:
        assert (other["gps"].device, add("ch340").device) == ("/dev/ttyUSB1", "/dev/ttyUSB2")
        assert finders.by_pyserial()["/dev/ttyUSB1"][0] == 0x10C4
    assert sorted(finders.by_pyserial()) == [first.device, "/dev/ttyUSB2"]


def test_mounts_that_add_ports_at_once_never_share_a_name(fusetty_mount):
    def keep_adding(mount):
        for _ in range(25):
            port = mount.add_port(adapter="ftdi")
            assert os.stat(port.device).st_dev == os.stat(mount.path).st_dev
            mount.remove(port)

    with fusetty.mount() as other, ThreadPoolExecutor() as threads:
        list(threads.map(keep_adding, [fusetty_mount, other]))


def test_whoever_opens_it_too_early_or_late_gets_an_error_and_never_a_file(add):
    port, stop, opened, has_opened = add("ftdi"), threading.Event(), [], threading.Event()

    def keep_opening():
        while not stop.is_set():
            try:
                fd = os.open("/dev/ttyUSB0", os.O_RDWR | os.O_NONBLOCK | os.O_NOCTTY)
            except OSError:
                continue
            opened.append(os.fstat(fd).st_dev)
            has_opened.set()
            os.close(fd)

    (thread := threading.Thread(target=keep_opening, daemon=True)).start()
    has_opened.wait(60)  # on a busy machine it may miss every one of the short stays
    for _ in range(20):
        port.unplug()
        port.plug()
    stop.set()
    thread.join()
    assert set(opened) == {os.stat(port.path).st_dev}


def test_the_kernels_ptys_still_work():
    master, slave = os.openpty()
    os.write(master, b"line\n")
    assert (os.read(slave, 9), os.ttyname(slave)[:9]) == (b"line\n", "/dev/pts/")
