"""What the report of a failed test is made from."""

import os
import threading

import fusetty
from fusetty.testing.recorder import Recorder
from tests.mounted.tools import RAW


def test_the_last_events_outlive_a_flood_and_the_port(fast, tty):
    port, quiet, threads = fast.add_port("busy"), fast.add_port(), threading.active_count()
    with Recorder([port, quiet, port]) as recording:
        fd = tty(port, RAW)
        for _ in range(100):
            port.recv(os.write(fd, bytes(60_000)))
        port.send(b"the end\n")
        fast.remove(port)
        assert threading.active_count() == threads
        reports = recording.reports({port.path: [b"AT"]})
    assert list(reports) == ["busy"]
    assert reports["busy"].startswith('! no reply matched "AT"\n')
    assert r'rx       "the end\n"' in reports["busy"] and reports["busy"].count("\n") < 100


def test_ports_of_one_name_are_kept_apart_and_outlive_their_mount(place, tty):
    with Recorder() as recording:
        for word in (b"first", b"second"):
            with fusetty.mount(place) as dev:
                recording.add(dev["tty03"])
                with open(dev["tty03"], "rb", 0, opener=lambda p, f: os.open(p, f | os.O_NOCTTY)):
                    dev["tty03"].send(word)
                    recording.collect()
        reports = recording.reports()
    assert ('"first"' in reports["tty03"], '"second"' in reports["tty03 (2)"]) == (True, True)


def test_ports_that_are_gone_make_room(dev):
    with Recorder([dev["tty03"]], limit=2) as recording:
        dev["tty03"].dcd = False
        for name in "abc":
            recording.add(port := dev.add_port(name))
            dev.remove(port)
        assert list(recording.reports()) == ["tty03", "c"]
