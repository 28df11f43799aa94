"""What a far end costs each case of a search: its block, and each exchange."""

import os
import statistics
import time

import fusetty
from fusetty.client.observers import observers
from tests.benchmark import peers

REPLIES = {b"R%d" % number: b"<1=1111>\n" for number in range(20)}


def _each(action, times):
    observers.clear()  # under pytest, the dialogue is recorded for the test and not for the block
    start = time.perf_counter()
    for _ in range(times):
        action()
    return (time.perf_counter() - start) / times


def block():
    def once():
        with fusetty.Responder(port, REPLIES, terminator=b"\n"):
            pass

    with fusetty.mount(pacing=False) as dev:
        port = dev.add_port()
        once()
        return _each(once, 300)


def exchange():
    def once():
        os.write(fd, b"R19\n")
        os.read(fd, 100)

    with fusetty.mount(pacing=False) as dev:
        port = dev.add_port()
        device = fusetty.Responder(port, REPLIES, terminator=b"\n")
        observers.clear()
        with device, peers.opened(port.path) as (fd,):
            return _each(once, 2000)


COMPARED = {"a far end's empty block": block, "an exchange with a far end": exchange}


def report(rounds):
    print()
    for name, measure in COMPARED.items():
        print(f"{name:<32}{statistics.median(measure() for _ in range(rounds)) * 1000:8.2f} ms")
