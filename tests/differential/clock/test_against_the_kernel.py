"""A slice of python -m tests.differential.clock."""

import re

import pytest

from tests.differential.clock.compare import CLOCKS, SOURCES, Cases, applies
from tests.differential.clock.generate import sequence

pytestmark = pytest.mark.timeout(600)
NAMES = {path.stem: re.findall(r"(?m)^CASE\((\w+)\)", path.read_text()) for path in SOURCES}
GROUPS = [
    pytest.param(clock, group, marks=[pytest.mark.heavy] * (group == "work"))
    for clock in CLOCKS
    for group in ("readings", "timers", "waits", "work")
    if applies(NAMES[group][0], clock)
]


@pytest.fixture(scope="module")
def cases(tmp_path_factory):
    return Cases(tmp_path_factory.mktemp("clock"), seconds=280)


@pytest.mark.parametrize(("clock", "group"), GROUPS)
def test_a_program_prints_the_same_as_natively(cases, clock, group):
    assert cases.differences(clock, [name for name in NAMES[group] if applies(name, clock)]) == []


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[pytest.mark.heavy] * (seed > 1)) for seed in range(12)]
)
def test_a_generated_sequence(cases, clock, seed):
    assert cases.differences(clock, ["sequence"], sequence(seed)) == []
