"""When a run counts as a hang or a spin."""

import pytest

from fusetty.explore.patience import Patience, Stuck


@pytest.mark.parametrize(
    ("is_simulated", "timeout", "share", "verdict", "when"),
    [
        (True, None, 0, Stuck.HANG, 3600),
        (True, None, 0.1, Stuck.HANG, 60),
        (True, 200, 0.1, Stuck.HANG, 200),
        (False, None, 0, Stuck.HANG, 60),
        (True, None, 1, Stuck.SPIN, 3.5),
    ],
)
def test_patience(tmp_path, is_simulated, timeout, share, verdict, when):
    patience, stuck = Patience(timeout, is_simulated, 0, 0), None
    while not stuck:
        waited = patience.waited + min(patience.until_next_look(), 0.5 / share if share else 9999)
        (tmp_path / "schedstat").write_text(f"{int(waited * share * 1e9)} 0 1")
        stuck = patience.look(waited, [tmp_path], [])
    assert (stuck, patience.waited) == (verdict, pytest.approx(when))
