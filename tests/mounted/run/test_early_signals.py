"""A signal that comes while a wait is on its way to the supervisor must still end it."""

import pytest

from tests.mounted.run.launching import PROGRAMS, WITHOUT_MOUNT, compiled
from tests.mounted.tools import output


@pytest.mark.parametrize("launcher", [[], WITHOUT_MOUNT], ids=["plain", "under run"])
def test_a_wait_ends_as_the_kernel_would_end_it(tmp_path, launcher):
    program = compiled(tmp_path, (PROGRAMS / "early_signal.c").read_text(), "-pthread")
    outcomes = output(*launcher, program, timeout=50).splitlines()
    assert len(outcomes) == 8 and [each for each in outcomes if "wrong" in each] == []
