"""Compare our ptys with the kernel's: python -m tests.differential [--cases N] [--first SEED]."""

import argparse
import multiprocessing
import sys

from tests.differential.compare import difference

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=100_000)
    parser.add_argument("--first", type=int, default=0, metavar="SEED")
    given = parser.parse_args()
    failures = 0
    with multiprocessing.Pool() as pool:
        for found in pool.imap(difference, range(given.first, given.first + given.cases), 50):
            if found:
                failures += 1
                print(found if failures <= 5 else found.partition("\n")[0], flush=True)
    print(f"{given.cases} cases, {failures} differ")
    sys.exit(bool(failures))
