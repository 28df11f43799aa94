"""Measure fusetty: python -m tests.benchmark [--rounds N] [speed] [pacing] [footprint]."""

import argparse
import platform

from tests.benchmark import footprint, pacing, speed

PARTS = {"speed": speed, "pacing": pacing, "footprint": footprint}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", default=list(PARTS))
    parser.add_argument("--rounds", type=int, default=7)
    given = parser.parse_args()
    if not set(given.parts) <= set(PARTS):
        parser.error(f"the parts are {', '.join(PARTS)}")
    print(f"Linux {platform.release()}, {platform.machine()}, Python {platform.python_version()}")
    for part in given.parts:
        PARTS[part].report(given.rounds)
