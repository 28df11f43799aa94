"""Measure fusetty: python -m tests.benchmark [--rounds N] [--against VERSION] [PART ...]."""

import argparse
import contextlib
import importlib
import platform

from tests.benchmark import peers, turns

PARTS = (
    "speed",
    "pacing",
    "footprint",
    "leaks",
    "launcher",
    "adapters",
    "far_ends",
    "clock",
    "explore",
    "command",
)
# Spinners slow a plain fork four times, and make the simulated clock take the machine for crowded.
UNDER_THE_LAUNCHER = ("launcher", "clock", "explore", "command")

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", metavar="PART", default=[part for part in PARTS if part != "leaks"]
    )
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument(
        "--beside",
        nargs=2,
        metavar=("NAME", "COMMAND"),
        action="append",
        default=[],
        help=f"another peer for speed. {peers.other_mount.__doc__}",
    )
    parser.add_argument(
        "--against",
        metavar="VERSION",
        help="run the rows that compare, in turns with this git revision or checkout",
    )
    parser.add_argument("--rows", metavar="TEXT", default="", help="of those, the ones so named")
    given = parser.parse_args()
    if not set(given.parts) <= set(PARTS):
        parser.error(f"the parts are {', '.join(PARTS)}")
    if given.rows and not given.against:
        parser.error("--rows goes with --against")
    print(f"Linux {platform.release()}, {platform.machine()}, Python {platform.python_version()}")
    parts = {name: importlib.import_module(f"tests.benchmark.{name}") for name in given.parts}
    if given.against:
        turns.report(parts.values(), given.against, given.rounds, given.rows)
        parser.exit()
    for name, part in parts.items():
        with contextlib.nullcontext() if name in UNDER_THE_LAUNCHER else peers.cores_awake():
            part.report(given.rounds, *[given.beside] * (name == "speed"))
