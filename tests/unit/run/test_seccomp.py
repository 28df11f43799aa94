import itertools
import struct

import pytest

from fusetty.host.syscalls import ARCHITECTURES
from fusetty.run.calls import seccomp
from fusetty.run.calls.watches import Argument, Watch, Watches

WATCHES = [
    Watch("fstat", print),
    Watch("stat", print),
    Watch("ioctl", print, (Argument(1, 7),)),
    Watch("ioctl", print, (Argument(0, 0, equal=False), Argument(2, 4, mask=4))),
]


def notifies(program, audit, number, arguments):
    data = struct.pack("iIQ6Q", number, audit, 0, *arguments)
    rules, at, loaded = list(struct.iter_unpack("HBBI", program)), 0, 0
    while True:
        code, if_equal, if_not, constant = rules[at]
        at += 1
        if code == 0x06:
            return constant == 0x7FC00000
        if code == 0x20:
            (loaded,) = struct.unpack_from("I", data, constant)
        elif code == 0x54:
            loaded &= constant
        else:
            at += if_equal if loaded == constant else if_not


@pytest.mark.parametrize("machine", ARCHITECTURES)
def test_the_filter_and_the_table_pick_the_same_calls(machine):
    architecture = ARCHITECTURES[machine]
    watches, numbers = Watches(architecture, WATCHES), architecture.numbers
    program = seccomp.program(architecture, watches)
    for number, (a, b, c) in itertools.product(range(90), itertools.product((0, 3, 7), repeat=3)):
        wanted = number in (numbers["fstat"], numbers.get("stat"))
        wanted |= number == numbers["ioctl"] and (b == 7 or (a != 0 and c == 7))
        arguments = (a, b, c, 0, 0, 0)
        assert notifies(program, architecture.audit, number, arguments) == wanted
        assert bool(watches.find(number, arguments)) == wanted
        assert not notifies(program, 0x40000003, number, arguments)
