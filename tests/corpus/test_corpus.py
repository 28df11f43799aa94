"""Exploring finds every twin and every report, and nothing in a careful driver."""

import re
from pathlib import Path

import pytest

from tests.corpus.devices import DEVICES
from tests.corpus.twins import TWINS
from tests.mounted.testing.session import Session

pytestmark = [pytest.mark.heavy, pytest.mark.timeout(1800)]

HERE = Path(__file__).parent
_WAITED = r"still waiting [\d.]+ s"


def verdicts(directory, file, selection, *flags, **environment):
    """What each selected test of that file is told."""
    directory.mkdir(exist_ok=True)
    environment["PYTHONPATH"] = str(HERE.parents[1])
    source = (HERE / file).read_text()
    session = Session(directory, source, "-k", selection, *flags, environment=environment)
    names = [test.get("name").removeprefix("test_") for test in session.tests]
    assert names, session.output
    return {name: session[name] for name in names}


def unlike(told, beginning):
    return {name: text for name, text in told.items() if not re.match(beginning, text)}


@pytest.mark.parametrize("selection", [*(f"test_careful[{name}" for name in DEVICES), "unspoiled"])
def test_no_careful_driver_has_a_finding(tmp_path, selection):
    told = verdicts(tmp_path, "inside_drivers.py", selection, "--fusetty-workers=1")
    assert not unlike(told, "passed: Exploring found no problem")
    assert not [name for name, text in told.items() if "could not judge" in text]


def test_every_twin_is_found(tmp_path):
    told = verdicts(tmp_path, "inside_drivers.py", "test_twin", "--fusetty-workers=1")
    assert len(told) == len(TWINS) and not unlike(told, r"failure: Exploring found \d")


def test_every_report_is_found(tmp_path):
    told = verdicts(tmp_path, "inside_reports.py", "test", "--fusetty-workers=1")
    assert not unlike(told, r"failure: Exploring found \d")


def test_the_quick_way_tells_what_the_exact_one_does(tmp_path):
    """Only a driver that polls oversleeps. The reports hold the cases, findings and times."""
    pollers = "(Polling or Counting) and not unspoiled or test_twin[drop or test_twin[late"
    quick, exact = (
        verdicts(tmp_path / way, "inside_drivers.py", pollers, *flags, **environment)
        for way, flags, environment in [
            ("quick", ["--fusetty-workers=2"], {}),
            ("exact", ["--fusetty-workers=1"], {"FUSETTY_EXPLORE_EXACT": "1"}),
        ]
    )
    # The watchdog looks at a hang a few milliseconds sooner or later.
    assert re.sub(_WAITED, "", str(quick)) == re.sub(_WAITED, "", str(exact))
