"""The dialogue under unittest, in a plain program, and on Ctrl-C."""

import subprocess
import sys
import textwrap

import pytest

START = """
import os, signal, unittest, fusetty, serial

def talk(port):
    with serial.Serial(port.path, timeout=20) as line:
        line.write(b"PING")
        assert line.read(4) == b"PONG"

def fail(): assert False
def interrupt(): signal.raise_signal(signal.SIGINT)
def succeed(): pass
signal.signal(signal.SIGINT, signal.default_int_handler)
"""
PROGRAMS = {
    "plain": """
        with fusetty.mount() as dev, fusetty.Responder(dev["tty03"], {b"PING": b"PONG"}):
            talk(dev["tty03"])
            END()
    """,
    "unittest": """
        class Test(unittest.TestCase):
            def setUp(self):
                self.port = self.enterContext(fusetty.mount()).add_port()
                self.enterContext(fusetty.Responder(self.port, {b"PING": b"PONG"}))

            def test(self):
                talk(self.port)
                END()

        unittest.main()
    """,
    "pytest": """
        def test(serial_port):
            with fusetty.Responder(serial_port, {b"PING": b"PONG"}):
                talk(serial_port)
                END()
    """,
}


@pytest.mark.parametrize("end", ["fail", "interrupt", "succeed"])
@pytest.mark.parametrize("runner", PROGRAMS)
def test_the_dialogue_is_shown_once_unless_all_went_well(tmp_path, runner, end):
    program = tmp_path / "test_it.py"
    program.write_text(START + textwrap.dedent(PROGRAMS[runner]).replace("END", end))
    command = [sys.executable, *["-m", "pytest"] * (runner == "pytest"), program]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, timeout=50)
    said = done.stdout + done.stderr
    shown = said.count('tx       "PING"'), said.count('rx       "PONG"')
    assert (shown, done.returncode == 0) == ((end != "succeed",) * 2, end == "succeed"), said
