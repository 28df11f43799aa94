"""A reader who follows docs/tutorial-c.md sees what it shows."""

import os
import re
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from tests.mounted.tools import run

PAGE = Path(__file__).parents[3] / "docs/tutorial-c.md"


@pytest.mark.heavy
@pytest.mark.timeout(900)
def test_the_tutorial(tmp_path):
    def shell(command):
        path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
        return run(
            "bash", "-c", command, cwd=tmp_path, env=os.environ | {"PATH": path}, timeout=600
        )

    for language, text in re.findall(r"```(\w+)\n(.*?)```", PAGE.read_text(), re.S):
        if file := re.match(r"(?://|#) (\S+)\n", text):
            (tmp_path / file[1]).write_text(text)
        elif language == "diff":
            old, new = ("".join(re.findall(rf"^\{sign}(.*\n)", text, re.M)) for sign in "-+")
            (tmp_path / "thermo.c").write_text(
                (tmp_path / "thermo.c").read_text().replace(old, new)
            )
        elif language == "yaml":
            for command in re.findall(r"run: ((?:cc|fusetty) .*)", text):
                done = shell(command)
                assert done.returncode == 0, done.stdout + done.stderr
        else:
            for command, shown in re.findall(r"^\$ (.*)\n((?:[^$].*\n)*)", text, re.M):
                done, pattern = shell(command), ".*".join(map(re.escape, shown.split("...\n")))
                assert re.match(pattern, done.stdout, re.S), done.stdout + done.stderr
                assert done.returncode == ("1 problem" in shown)
    results = ElementTree.parse(tmp_path / "explore.xml")
    assert list(results.iter("testcase")) and not list(results.iter("failure"))
