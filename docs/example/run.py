#!/usr/bin/env python3
"""Install what is missing, and have fusetty find the bug in test_sensor.py.

Arguments go to pytest.
"""

import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parents[1]))
import mount  # noqa: E402

python = mount.prepare("example")
pytest = [python, "-m", "pytest", "-q", "-p", "no:cacheprovider", "--fusetty-clock=simulated"]
print("$ pytest -q --fusetty-clock=simulated test_sensor.py", flush=True)
with subprocess.Popen([*pytest, *sys.argv[1:]], cwd=HERE, stdout=subprocess.PIPE, text=True) as run:
    has_found = False
    for line in run.stdout:
        print(line, end="", flush=True)
        has_found |= "No recovery at" in line
if has_found:
    print(f"\nThat test is meant to fail: fusetty has found the bug in {HERE / 'test_sensor.py'}.")
    print("docs/tutorial.md explains the report, and fixes the bug.")
sys.exit(0 if has_found else run.returncode)
