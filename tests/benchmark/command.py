"""What a case of `fusetty explore` costs on a small C program.

It is the time of a whole search, less that of one with a single case, over the cases between.
"""

import re
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

_SOURCE = Path(__file__).resolve().parents[1] / "mounted/cli/programs/sensor.c"
_RECORDING = "w 0 R1^J\nr 5 1=111*3D^J\nw 0 R2^J\nr 5 2=222*3D^J\n"


def _search(directory, *flags):
    command = [sys.executable, "-m", "fusetty", "explore", "--replay=recording", *flags]
    began = time.perf_counter()
    done = subprocess.run(
        [*command, "--", "./sensor", "{port}"], cwd=directory, capture_output=True, text=True
    )
    cases = int(re.match(r"Exploring found no problem in (\d+) case", done.stdout)[1])
    return time.perf_counter() - began, cases


def a_case():
    with tempfile.TemporaryDirectory() as directory:
        subprocess.run(["cc", "-O", "-o", "sensor", _SOURCE], cwd=directory, check=True)
        Path(directory, "recording").write_text(_RECORDING)
        (start, _), (whole, cases) = _search(directory, "--budget=1"), _search(directory)
    return (whole - start) / (cases - 1)


COMPARED = {"a case of fusetty explore on a small C program": a_case}


def report(rounds):
    seconds = statistics.median(a_case() for _ in range(rounds))
    print(f"\na case of fusetty explore on a small C program: {seconds * 1000:.1f} ms")
