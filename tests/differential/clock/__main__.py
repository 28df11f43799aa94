"""Compare each clock with the kernel: python -m tests.differential.clock [CASE ...].

TIMES=N in the environment plays N times as many rounds of the cases in work.c.
"""

import argparse
import sys
import tempfile
from pathlib import Path

from tests.differential.clock.compare import CLOCKS, Cases, applies
from tests.differential.clock.generate import sequence

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="CASE", help="a part of its name")
    parser.add_argument("--sequences", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, metavar="SEED")
    parser.add_argument("--clock", choices=CLOCKS, action="append")
    parser.add_argument("--python", default=sys.executable, help="one with another fusetty")
    parser.add_argument("--seconds", type=float, default=120, help="for each case")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as directory:
        cases = Cases(Path(directory), given.python, given.seconds)
        wanted = [n for n in cases.names if any(part in n for part in given.names or [""])]
        seeds = range(given.first, given.first + given.sequences)
        trials = [(name, name, "") for name in wanted]
        trials += [(f"seed {seed}", "sequence", sequence(seed)) for seed in seeds]
        failures = 0
        for title, name, steps in trials:
            for clock in given.clock or CLOCKS:
                if applies(name, clock) and (lines := cases.differences(clock, [name], steps)):
                    failures += 1
                    print(f"{title}, on the {clock} clock:", *lines[:12], sep="\n  ", flush=True)
    print(f"{len(trials)} cases, {failures} runs differ")
    sys.exit(bool(failures))
