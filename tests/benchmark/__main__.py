"""Measure fusetty: python -m tests.benchmark [--rounds N] [--beside NAME COMMAND] [PART ...]."""

import argparse
import contextlib
import platform

from tests.benchmark import adapters, clock, explore, footprint, launcher, pacing, peers, speed

PARTS = {
    "speed": speed,
    "pacing": pacing,
    "footprint": footprint,
    "launcher": launcher,
    "adapters": adapters,
    "clock": clock,
    "explore": explore,
}
# Spinners slow a plain fork four times, and make the simulated clock take the machine for crowded.
UNDER_THE_LAUNCHER = ("launcher", "clock", "explore")

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", default=list(PARTS))
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument(
        "--beside",
        nargs=2,
        metavar=("NAME", "COMMAND"),
        action="append",
        default=[],
        help=f"another peer for speed. {peers.other_mount.__doc__}",
    )
    given = parser.parse_args()
    if not set(given.parts) <= set(PARTS):
        parser.error(f"the parts are {', '.join(PARTS)}")
    print(f"Linux {platform.release()}, {platform.machine()}, Python {platform.python_version()}")
    for part in given.parts:
        with contextlib.nullcontext() if part in UNDER_THE_LAUNCHER else peers.cores_awake():
            PARTS[part].report(given.rounds, *[given.beside] * (part == "speed"))
