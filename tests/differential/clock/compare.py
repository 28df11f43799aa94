"""Running the cases in programs/ natively and under a clock, and saying how they differ."""

import difflib
import os
import subprocess
import sys
from pathlib import Path

SOURCES = sorted((Path(__file__).parent / "programs").glob("*.c"))
CLOCKS = ("real", "simulated")


class Cases:
    """`python` is the interpreter whose fusetty is tried."""

    def __init__(self, directory, python=sys.executable, seconds=120):
        self._program, self._python, self._seconds = directory / "cases", python, seconds
        subprocess.run(["cc", "-pthread", "-o", self._program, *SOURCES], check=True)
        self.names = [name for name in self._run(None, []) if name != "sequence"]

    def differences(self, clock, names, steps=""):
        """The lines of a diff, from what the kernel gives to what the clock does."""
        if names[0].startswith("work_"):
            ends = ((f"{name}: 0 timeouts", f"{name} ends with status 0") for name in names)
            native = [line for lines in ends for line in lines]
        else:
            native = self._run(None, names, steps)
        lines = difflib.unified_diff(native, self._run(clock, names, steps), n=0, lineterm="")
        return [line for line in lines if not line.startswith(("---", "+++", "@@"))]

    def _run(self, clock, names, steps=""):
        launcher = [self._python, "-m", "fusetty", "run", "--no-mount", f"--clock={clock}", "--"]
        try:
            result = subprocess.run(
                [*launcher * bool(clock), self._program, *names],
                input=steps,
                env=os.environ | ({"SLEEP_IS_FREE": "1"} if clock == "simulated" else {}),
                cwd=self._program.parent,
                capture_output=True,
                text=True,
                timeout=self._seconds,
            )
        except subprocess.TimeoutExpired:
            return [f"no end after {self._seconds} s"]
        return result.stdout.splitlines() + result.stderr.splitlines()[-1:]


def applies(name, clock):
    """The cases of work.c may time out in true time, on a crowded machine."""
    return clock == "simulated" or not name.startswith(("work_", "simulated_"))
