import os
import re

import pytest
import serial

import fusetty
from tests.mounted.tools import RAW, read_exactly, until


class TestResponder:
    def test_it_answers_in_order(self, serial_port, tty):
        replies = {
            b"ping": b"pong ",
            re.compile(rb"add (\d+) (\d+);"): lambda m: b"%d " % (int(m[1]) + int(m[2])),
        }
        with fusetty.Responder(serial_port, replies):
            os.write(fd := tty(serial_port, RAW), b"add 20 22;noise ping add 1 1;")
            assert read_exactly(fd, 10) == b"42 pong 2 "

    def test_it_sees_data_lines_and_breaks_in_order(self, serial_port):
        seen = []

        class Watcher(fusetty.Responder):
            on_data = staticmethod(seen.append)

            def on_line(self, name, level):
                seen.append((name, level))

            def on_break(self):
                seen.append("break")

        with serial.Serial(serial_port.path) as port, Watcher(serial_port):
            port.write(b"a")
            port.send_break()
            port.dtr = False
            until(lambda: len(seen) == 3)
        assert seen == [b"a", "break", ("dtr", False)]

    def test_its_exception_is_raised_at_the_end(self, serial_port, tty):
        with (
            pytest.raises(ZeroDivisionError),
            fusetty.Responder(serial_port, {b"x": lambda _: 1 / 0}) as far,
        ):
            os.write(tty(serial_port), b"x")
            far._join(10)

    @pytest.mark.fusetty(pacing=False)
    def test_it_keeps_up_with_megabytes(self, serial_port, tty):
        fd = tty(serial_port, RAW)
        with fusetty.Responder(serial_port, {b"end": b"ok"}):
            os.write(fd, bytes(5_000_000) + b"end")
            assert read_exactly(fd, 2) == b"ok"


def test_a_far_end_that_the_server_refuses_is_told_why(serial_port):
    with (
        fusetty.Responder(serial_port, format="9600 8N1"),
        pytest.raises(fusetty.Error, match=r"^another far end of this port has the format 9600"),
        fusetty.Responder(serial_port, format="1200 8N1"),
    ):
        pass
