# test_sensor.py
import serial

import fusetty


def read(line, channel):  # the code under test
    line.write(b"READ %d\n" % channel)
    if len(answer := line.readline()) != 5:
        raise OSError(f"bad answer: {answer}")
    return int(answer)


def test_the_sensor_recovers(serial_port, explore):
    sensor = fusetty.Responder(serial_port, {b"READ 1\n": b"1111\n", b"READ 2\n": b"2222\n"})
    with sensor, serial.Serial(serial_port.path, timeout=30) as line:
        with explore(may_raise=(OSError, ValueError), thorough=True):  # the wire goes wrong in here
            assert read(line, 1) == 1111
        assert read(line, 2) == 2222  # the line is well and quiet again
