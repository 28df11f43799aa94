"""Files that a release read or wrote open whole. Never edit them: add a new one."""

import json
import shutil
from pathlib import Path

import pytest

import fusetty
from tests.mounted.tools import FUSETTY, output, read_exactly

HERE = Path(__file__).parent


def test_a_config_of_version_1():
    with fusetty.mount(config=HERE / "config-v1.toml") as dev:
        names = ("host", "gps", "old", "left", "right", "tap", "free")
        status = {name: dev[name].status() for name in names}
        assert [status[name]["profile"] for name in ("gps", "old", "tap")] == [
            *("linux", "coherent", "minix-vmd")
        ]
        assert [status[name]["wiring"] for name in ("host", "left", "old", "free")] == [
            *("null-modem to gps", "rs485 bus with right", "custom to tap", "far end is ctl/free/")
        ]
        assert status["gps"]["settings"]["format"] == "4800 7E1"
        faults = {"bit_error_rate": 0.0001, "drop_rate": 0.001, "latency": 0.016, "seed": 7}
        assert faults.items() <= status["gps"]["faults"].items()
        assert (dev.path / "old").stat().st_mode & 0o777 == 0o666
        assert dev["ttyc1"].screen().count("\n") == 50


def test_a_config_with_adapters():
    with fusetty.mount(config=HERE / "config-3b0a296.toml") as dev:
        names = ("board", "meter", "clone", "com", "bridge", "plain")
        status = {name: dev[name].status() for name in names}
        assert [(status[name]["adapter"], status[name]["device"]) for name in names] == [
            *(("cdc-acm", "/dev/ttyACM0"), ("ftdi", "/dev/ttyUSB0"), ("ch340", "/dev/ttyUSB1")),
            *(("16550", "/dev/ttyS4"), ("cp210x", "/dev/ttyUSB2"), ("ideal", None)),
        ]
        board = {"vid": 0x2341, "pid": 0x43, "manufacturer": "Acme", "product": "Board One"}
        assert (board | {"serial": "77"}).items() <= status["board"]["usb"].items()
        assert (status["meter"]["usb"]["serial"], status["meter"]["format"]) == ("", "19200 8E1")
        assert status["meter"]["faults"]["latency"] == 0.004
        assert status["com"]["settings"]["format"] == "57600 7O2"
        assert status["com"]["wiring"] == "three-wire to bridge"
        assert (dev.path / "clone").stat().st_mode & 0o777 == 0o640


@pytest.mark.parametrize("name", ["session-v1.jsonl", "trace-3b0a296.jsonl"])
def test_a_trace_of_version_1_loses_no_event(tmp_path, name):
    original, copy = HERE / name, tmp_path / "copy.jsonl"
    output(*FUSETTY, "trace", "--load", original, "--save", copy, "--vcd", tmp_path / "pins.vcd")
    before, after = (list(map(json.loads, p.read_text().splitlines())) for p in (original, copy))
    assert after[1:] == before[1:] and after[0]["lines"] == before[0]["lines"]


def test_a_trace_of_version_1_replays(serial_port):
    with (
        fusetty.Replay(serial_port, HERE / "session-v1.jsonl"),
        open(serial_port.path, "r+b", buffering=0) as program,
    ):
        output(*FUSETTY, "stty", "-F", serial_port.path, "115200", "raw", "-echo")
        program.write(b"AT\r")
        assert read_exactly(program.fileno(), 4) == b"OK\r\n"


@pytest.mark.parametrize("profile", ["linux", "minix-vmd"])
def test_a_log_file_reads_back_and_grows(tmp_path, profile):
    stored = Path(shutil.copy(HERE / "log-v1.bin", tmp_path))
    before = b"first message\n\xff\x00\x1b[2J binary\r\nfrom the console\r\n"
    with fusetty.mount(profile=profile, log_file=stored) as dev:
        assert (dev.path / "log").read_bytes() == before
        (dev.path / "log").write_bytes(b"more\n")
    assert stored.read_bytes() == before + b"more\n"
