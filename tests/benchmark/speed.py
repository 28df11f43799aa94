"""Unpaced speed: our time over a peer's, the two taking turns."""

import contextlib
import statistics
from functools import partial

import fusetty
from tests.benchmark import peers, work

ON_A_CABLE = {  # the work, and whether it is shown as a rate
    "64 KiB writes, raw": (work.bulk(65536, 64 << 20), True),
    "4 KiB writes, raw": (work.bulk(4096, 16 << 20), True),
    "round trip, blocking": (work.round_trip(False), False),
    "round trip, select": (work.round_trip(True), False),
}
ON_A_PTY = {
    "4 KiB writes, raw": (work.bulk(4096, 16 << 20), True),
    "cooked output": (work.cooked_output, True),
    "one-line write, blocking": (work.short_writes(False), False),
    "one-line write, select": (work.short_writes(True), False),
    "one request alone": (work.one_request, False),
    "canonical line with echo": (work.typed_lines, False),
    "one TCGETS": (work.tcgets, False),
}


def _on_a_cable(measure, is_rate, **keys):
    with fusetty.mount(pacing=False) as dev:
        one, other = dev.add_cable(**keys)
        with peers.opened(one.path, other.path) as fds:
            return measure(*fds) * (1 << 16 if is_rate else 1)


COMPARED = {  # for a rate, the time of 64 KiB
    **{name: partial(_on_a_cable, *row) for name, row in ON_A_CABLE.items()},
    "64 KiB writes on cdc-acm": partial(
        _on_a_cable, work.bulk(65536, 32 << 20), True, adapter="cdc-acm"
    ),
}


def _figure(seconds, is_rate):
    return f"{1 / seconds / 1e6:7.0f} MB/s" if is_rate else f"{seconds * 1e6:7.1f} us  "


def _table(rows, rounds, ours, others):
    for name, (measure, is_rate) in rows.items():
        with contextlib.ExitStack() as stack:
            pairs = [stack.enter_context(make()) for make in (ours, *others.values())]
            turns = [[measure(*pair) for pair in pairs] for _ in range(rounds)]
        line = f"{name:<26}{_figure(statistics.median(turn[0] for turn in turns), is_rate)}"
        for place, peer in enumerate(others, 1):
            ratios = sorted(turn[0] / turn[place] for turn in turns)
            line += f"  {statistics.median(ratios):5.2f} of {peer}"
            line += f" ({ratios[0]:.2f} to {ratios[-1]:.2f})"
        print(line, flush=True)


def report(rounds, beside=()):
    print("\nunpaced: our time over theirs, median and range")
    others = {name: partial(peers.other_mount, command) for name, command in beside}
    _table(ON_A_CABLE, rounds, peers.fusetty_cable, {"socat": peers.socat_pair, **others})
    _table(ON_A_PTY, rounds, peers.fusetty_pty, {"a kernel pty": peers.kernel_pty})
