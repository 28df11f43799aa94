"""Running pytest on tests that explore, beside the drivers of sensors.py."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

HERE = Path(__file__).parent


class Session:
    """One run of pytest, with each test's result as JUnit XML has it."""

    def __init__(self, directory, source, *flags, clock="simulated", typed="", environment=()):
        shutil.copy(HERE / "sensors.py", directory)
        (directory / "test_it.py").write_text(source)
        unused = [
            "hypothesispytest",
            "cacheprovider",
            *["asyncio"] * ("mark.asyncio" not in source),
        ]
        command = [sys.executable, "-m", "pytest", *(f"-pno:{name}" for name in unused)]
        done = subprocess.run(
            [*command, "--junit-xml=r.xml", f"--fusetty-clock={clock}", *flags],
            cwd=directory,
            env=os.environ | dict(environment),
            input=typed,
            capture_output=True,
            text=True,
        )
        self.status, self.output = done.returncode, done.stdout + done.stderr
        assert (directory / "r.xml").exists(), self.output
        self.tests = list(ElementTree.parse(directory / "r.xml").iter("testcase"))

    def __getitem__(self, name):
        """Such as "passed: ..." or "failure: ...", on one line."""
        tests = [each for each in self.tests if each.get("name") == f"test_{name}"]
        assert len(tests) == 1, self.output
        bad = [each for each in tests[0] if each.tag in ("failure", "error", "skipped")]
        texts = [f"{each.tag}: {each.text or each.get('message')}" for each in bad]
        summary = "".join(each.get("value") for each in tests[0].iter("property"))
        return " ".join(" ".join(texts or [f"passed: {summary}"]).split())
