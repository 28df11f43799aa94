"""Unpaced speed, as median ratios beside a peer that runs in turns with us."""

import os
import statistics

from tests.benchmark import peers, work

SOCAT = "socat", peers.fusetty_cable, peers.socat_pair
KERNEL = "kernel pty", peers.fusetty_pty, peers.kernel_pty
ROWS = (  # name, peer, work, whether it is a rate
    ("64 KiB writes, raw", SOCAT, work.bulk(65536, 64 << 20), True),
    ("4 KiB writes, raw", SOCAT, work.bulk(4096, 16 << 20), True),
    ("round trip, blocking", SOCAT, work.round_trip(False), False),
    ("round trip, select", SOCAT, work.round_trip(True), False),
    ("4 KiB writes, raw", KERNEL, work.bulk(4096, 16 << 20), True),
    ("cooked output", KERNEL, work.cooked_output, True),
    ("canonical line with echo", KERNEL, work.typed_lines, False),
    ("one TCGETS", KERNEL, work.tcgets, False),
)


def _figure(seconds, is_rate):
    return f"{1 / seconds / 1e6:7.0f} MB/s" if is_rate else f"{seconds * 1e6:7.1f} us  "


def report(rounds):
    cores = os.sched_getaffinity(0)
    for title, allowed in (("one core", {max(cores)}), (f"unpinned, {len(cores)} cores", cores)):
        os.sched_setaffinity(0, allowed)  # children inherit it: servers, socat and other ends
        print(f"\n{title:<26}{'peer':<11}{'fusetty':>12}{'peer':>12}  median ratio (range)")
        for name, (peer, *makers), measure, is_rate in ROWS:
            with makers[0]() as ours, makers[1]() as theirs:
                times = [(measure(*ours), measure(*theirs)) for _ in range(rounds)]
            ratios = [b / a if is_rate else a / b for a, b in times]
            figures = "".join(
                _figure(statistics.median(t), is_rate) for t in zip(*times, strict=True)
            )
            print(
                f"{name:<26}{peer:<11}{figures}  {statistics.median(ratios):.2f} of its "
                f"{'rate' if is_rate else 'time'} ({min(ratios):.2f} to {max(ratios):.2f})",
                flush=True,
            )
