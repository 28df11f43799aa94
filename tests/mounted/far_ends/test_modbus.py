"""The Modbus device, with the masters that people use."""

import contextlib
import os
import select

import minimalmodbus
import pytest
import serial
from pymodbus.client import ModbusSerialClient
from pymodbus.exceptions import ModbusException

import fusetty
from fusetty import Modbus, ModbusUnit
from tests.mounted.tools import PATIENCE, RAW, output, read_exactly, run, until

READ, ANSWER = bytes.fromhex("01 03 0000 0001 840a"), bytes.fromhex("01 03 02 006f f868")

LIBMODBUS = r"""
#include <errno.h>
#include <modbus/modbus.h>
#include <stdio.h>

int main(int count, char **words) {
    modbus_t *line = modbus_new_rtu(words[1], 19200, 'E', 8, 1);
    uint16_t registers[2], written[] = {7, 8};
    uint8_t bits[3];
    modbus_set_response_timeout(line, 15, 0);
    modbus_set_byte_timeout(line, 15, 0);
    if (modbus_set_slave(line, 1) || modbus_connect(line)) return 1;
    if (modbus_write_and_read_registers(line, 1, 2, written, 0, 2, registers) != 2) return 2;
    if (modbus_write_bit(line, 1, 1) != 1 || modbus_read_bits(line, 0, 3, bits) != 3) return 3;
    printf("%d %d %d%d%d\n", registers[0], registers[1], bits[0], bits[1], bits[2]);
    if (modbus_read_registers(line, 3, 1, registers) == -1) puts(modbus_strerror(errno));
}
"""


@pytest.fixture
def meter():
    return ModbusUnit(
        1,
        coils={0: [1, 0, 0]},
        discrete_inputs={0: [0, 1]},
        holding_registers={0: [111, 0, 0]},
        input_registers={0: list(range(125))},
    )


@pytest.fixture
def pump():
    return ModbusUnit(2, holding_registers={0: 222})


@pytest.mark.parametrize("adapter", ["ideal", "ftdi"])
def test_pymodbus(add_port, meter, pump, adapter):
    port = add_port(adapter=adapter)
    with (
        Modbus(port, meter, pump, strict=True),
        ModbusSerialClient(port.path, baudrate=115200, timeout=PATIENCE) as client,
    ):
        assert client.read_input_registers(0, count=125).registers == list(range(125))
        assert client.read_discrete_inputs(0, count=2).bits[:2] == [False, True]
        client.write_coils(1, [True, False])
        client.write_coil(2, True)
        client.write_registers(1, [0x12, 6])
        client.mask_write_register(address=1, and_mask=0xF2, or_mask=0x25)
        client.write_register(0, 9, device_id=2)
        assert client.read_coils(0, count=3).bits[:3] == [True] * 3
        assert client.diag_query_data(b"\xa5\x37").message == b"\xa5\x37"
        assert client.read_holding_registers(2, count=2).exception_code == 2
        assert client.read_exception_status().exception_code == 1
    assert (meter.holding_registers, pump.holding_registers) == ({0: 111, 1: 0x17, 2: 6}, {0: 9})


@pytest.mark.parametrize("nodes", [2, 3])
def test_minimalmodbus_and_two_units_on_a_bus(add_cable, meter, pump, nodes):
    master, *others = add_cable("rs485", nodes)
    devices = [[meter, pump]] if nodes == 2 else [[meter], [pump]]
    far_ends = [
        Modbus(port, *units, format="19200 8E1", strict=True)
        for port, units in zip(others, devices, strict=True)
    ]
    with (
        contextlib.ExitStack() as stack,
        serial.Serial(master.path, 19200, parity="E", timeout=PATIENCE) as line,
    ):
        for far_end in far_ends:
            stack.enter_context(far_end)
        everyone, *each = (minimalmodbus.Instrument(line, address) for address in (0, 1, 2))
        assert [unit.read_register(0) for unit in each * 3] == [111, 222] * 3
        everyone.write_register(0, -2, signed=True)
        assert [unit.read_register(0, signed=True) for unit in each] == [-2, -2]


@pytest.mark.heavy
def test_libmodbus(serial_port, meter, tmp_path):
    (tmp_path / "master.c").write_text(LIBMODBUS)
    output("cc", "master.c", "-lmodbus", cwd=tmp_path)
    with Modbus(serial_port, meter, format="19200 8E1", strict=True):
        said = output(tmp_path / "a.out", serial_port.path)
    assert said == "111 7 110\nIllegal data address\n"


@pytest.mark.heavy
def test_mbpoll(serial_port, meter, pump):
    mbpoll = ["mbpoll", "-mrtu", "-o10", "-0", "-1", "-r0"]
    pump.exceptions[1] = 6
    with Modbus(serial_port, meter, pump, strict=True):
        output(*mbpoll, "-a1", serial_port.path, "5", "6")
        said = output(*mbpoll, "-a1,2", serial_port.path)
        refused = run(*mbpoll, "-a2", "-c2", serial_port.path)
    assert [line.split()[1] for line in said.splitlines() if line[:3] == "[0]"] == ["5", "222"]
    assert (meter.holding_registers[1], "busy" in refused.stderr) == (6, True)


@pytest.mark.parametrize("speed, silence", [(1200, 3.5 * 11 / 1200), (115200, 0.00175)])
def test_it_answers_no_sooner_than_the_silence_for_the_speed(
    serial_port, tty, meter, speed, silence
):
    with Modbus(serial_port, meter), serial_port.trace() as trace:
        os.write(fd := tty(serial_port, f"{RAW} {speed} parenb"), READ)
        assert read_exactly(fd, len(ANSWER)) == ANSWER
        events = trace.read()
    sent = min(event["time"] for event in events if event["event"] == "tx") + len(READ) * 11 / speed
    assert min(event["time"] for event in events if event["event"] == "rx") >= sent + silence


def test_frames_that_a_real_unit_would_ignore(serial_port, tty, meter):
    """Two with no gap, the halves of one with a gap, and one for a unit that is not there."""
    frames = [READ * 2, READ[:4], READ[4:], bytes.fromhex("02 03 0000 0001 8439")]
    with Modbus(serial_port, meter) as device:
        fd = tty(serial_port, f"{RAW} 115200")
        for count, frame in enumerate(frames, 1):
            os.write(fd, frame)
            until(lambda count=count: len(device.unmatched) == count)
    assert (device.unmatched, select.select([fd], [], [], 0)[0]) == (frames, [])


def test_replies_come_before_the_tables(serial_port, tty, meter):
    with Modbus(serial_port, meter, replies={READ: b"odd"}):
        os.write(fd := tty(serial_port, f"{RAW} 115200"), READ)
        assert read_exactly(fd, 3) == b"odd"


def test_exploring_has_rare_replies_with_nothing_declared(serial_port, meter):
    def read(*wanted, timeout=PATIENCE):
        with (
            Modbus(serial_port, meter) as device,
            ModbusSerialClient(serial_port.path, timeout=timeout, retries=0) as client,
        ):
            device._surprises.watch(*wanted)
            return device, client.read_holding_registers(0)

    device, usual = read()
    busy, failure, other = device._surprises.possible()
    assert (usual.registers, device._frames_end_by_silence) == ([111], True)
    assert busy.sentence == (
        "the device replied exception 6, busy (01 83 06 c1 32) to 01 03 00 00 00 01 84 0a "
        "in place of 01 03 02 00 6f f8 68"
    )
    assert [read(each)[1].exception_code for each in (busy, failure)] == [6, 4]
    with pytest.raises(ModbusException):
        read(other, timeout=0.3)


@pytest.mark.parametrize(
    "units, complaint",
    [([], "give one or more"), ([{0: 1}], "ModbusUnit"), ([ModbusUnit(1)] * 2, "same address")],
)
def test_wrong_units_are_refused(serial_port, units, complaint):
    with pytest.raises(fusetty.Error, match=complaint):
        Modbus(serial_port, *units)
