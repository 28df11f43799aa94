"""The table of system calls, and the timeouts that are read by it."""

import errno
import math
import re
import struct
import subprocess
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fusetty.host.syscalls import ARCHITECTURES, CALLS, MACHINE, as_int
from fusetty.run.calls.timeouts import (
    FRAGILE_WAITS,
    MICROSECOND,
    Limit,
    is_unmarked,
    limit_of,
    marked,
    packed,
    unpacked,
)
from fusetty.run.calls.transfers import Transfer

LONG_MAX, AT = 2**63 - 1, 0x1000
longs = st.integers(-(2**63), LONG_MAX) | st.sampled_from([-1, 0, 10**6, 10**9, LONG_MAX])
registers = st.lists(st.integers(0, 2**64 - 1), min_size=6, max_size=6)


def limit(name, arguments, seconds=0, fraction=0):
    raw = struct.pack("qq", seconds, fraction)
    return limit_of(name, [*arguments, *[0] * 6][:6], lambda _, size: (raw * 2)[:size])


@pytest.mark.parametrize(
    ("machine", "header"), [(MACHINE, "sys/syscall.h"), ("aarch64", "asm-generic/unistd.h")]
)
def test_the_numbers_are_those_of_the_kernels_headers(machine, header):
    numbers = ARCHITECTURES[machine].numbers
    source = f"#include <{header}>\n" + "".join(f"@{name} __NR_{name}\n" for name in numbers)
    command = ["cc", "-E", "-P", "-D__ARCH_WANT_NEW_STAT", "-"]
    expanded = subprocess.check_output(command, input=source, text=True)
    known = {name: int(number) for name, number in re.findall(r"@(\w+) (\d+)", expanded)}
    assert known.items() <= numbers.items()
    assert numbers.keys() - known.keys() <= {"futex_wait", "futex_waitv"}  # older headers lack them


@pytest.mark.parametrize(
    ("name", "arguments", "given", "expected"),
    [
        ("poll", [0, 0, 250], (), Limit(250_000_000, 0)),
        ("poll", [0, 0, 2**32 - 7], (), Limit(math.inf, 0)),
        ("epoll_pwait", [0, 0, 0, 9 << 32 | 1], (), Limit(1_000_000, 0)),
        ("ppoll", [], (), Limit(math.inf, 0)),
        ("ppoll", [0, 0, AT], (1, 10**9), None),
        ("nanosleep", [AT], (-1, 0), None),
        ("select", [0, 0, 0, 0, AT], (1, 2_500_000), Limit(3_500_000_000, 0)),
        ("select", [0, 0, 0, 0, AT], (LONG_MAX, 1_000_000), None),
        ("rt_sigtimedwait", [0, 0, AT], (0, 5), Limit(5, -errno.EAGAIN)),
        ("clock_nanosleep", [7, 0, AT], (0, 5), Limit(5, 0)),
        ("clock_nanosleep", [7, 1, AT], (0, 5), Limit(5, 0, time.CLOCK_BOOTTIME)),
        ("futex", [0, 128, 0, AT], (0, 5), Limit(5, -errno.ETIMEDOUT)),
        ("futex", [0, 9, 0, AT], (0, 5), Limit(5, -errno.ETIMEDOUT, time.CLOCK_MONOTONIC)),
        ("futex", [0, 9 | 256, 0, AT], (0, 5), Limit(5, -errno.ETIMEDOUT, time.CLOCK_REALTIME)),
        ("futex", [0, 6, 0, AT], (0, 5), Limit(5, -errno.ETIMEDOUT, time.CLOCK_REALTIME)),
        ("read", [3, AT, 16], (), None),
    ],
)
def test_timeouts_are_read_as_the_manual_pages_say(name, arguments, given, expected):
    assert limit(name, arguments, *given) == expected


@given(st.sampled_from([name for name in CALLS if CALLS[name].timeout]), registers, longs, longs)
def test_any_timeout_that_we_take_can_be_written_back(name, arguments, seconds, fraction):
    found = limit(name, arguments, seconds, fraction)
    if found and found.nanoseconds < math.inf:
        assert unpacked(packed(found.nanoseconds)) == found.nanoseconds
        in_microseconds = unpacked(packed(found.nanoseconds, MICROSECOND), MICROSECOND)
        assert 0 <= found.nanoseconds - in_microseconds < MICROSECOND


@given(st.sampled_from([name for name in FRAGILE_WAITS if is_unmarked(name)]), registers)
def test_a_marked_wait_passes_the_listener_with_the_same_ints(name, arguments):
    changed = marked(name, arguments)
    assert not is_unmarked(name)[0].holds(changed)
    assert list(map(as_int, changed)) == list(map(as_int, arguments))


@given(st.lists(st.integers(0, 9), max_size=5), st.integers(1, 9))
def test_finishing_a_transfer_moves_each_byte_once_and_in_order(sizes, most):
    buffers = [(100 * index, size) for index, size in enumerate(sizes)]
    transfer, moved = Transfer("write", lambda *buffer: buffer, buffers), []
    while rest := transfer.rest(len(moved)):
        moved += range(rest[0], rest[0] + min(rest[1], most))
    assert moved == [address + each for address, size in buffers for each in range(size)]
