"""Cases side by side. This file is also the program that the workers run."""

import contextlib
import os
import sys
import time
from pathlib import Path

import pytest

from fusetty.explore import workers
from fusetty.explore.outcome import Outcome, Problem
from fusetty.explore.record import Record
from fusetty.explore.reports.text import report
from fusetty.explore.searching import Search
from tests.unit.explore.conversations import target_of

TARGETS = [target_of(b"R\n", b"a reply of some length\n", only="drop truncate")]


class Subject:
    """A copy leaves its mark. The first process waits for one, so that both have a share."""

    name = "subject"

    def __init__(self, mark=None, habit=None):
        self.mark, self.habit = mark, habit

    def run(self, case, is_check=False):
        if self.habit:
            self.mark.touch()
            if self.habit == "dies":
                os._exit(1)
        while self.mark and case and case.id != "drop-0" and not self.mark.exists():
            time.sleep(0.01)
        place = case and case.disturbances[0].at % 7
        fails = place in (2, 3) or self.habit == "collides"
        outcome = Outcome(Problem.WRONG_VALUE, f"at {place}") if fails else Outcome.right()
        outcome.record = Record(has_struck=True)
        return outcome


def told(subject, pool):
    (search := Search(subject, TARGETS, pool)).run()
    return report(search.result, lambda case: case.id), [v.case for v in search.result.verdicts]


@pytest.mark.parametrize("habit", ["works", "dies", "collides"])
def test_the_report_is_the_same_with_a_copy(tmp_path, monkeypatch, habit):
    monkeypatch.setattr(workers, "_WORTH_STARTING", 0)
    command = [sys.executable, "-m", __name__, str(tmp_path / "mark"), habit]
    pool = workers.Pool(command, 1, cwd=Path(__file__).parents[3])
    try:
        assert told(Subject(tmp_path / "mark"), pool) == told(Subject(), None)
    finally:
        pool.close()
    assert (tmp_path / "mark").exists()


def test_a_search_that_stops_early_leaves_the_pool_fit_for_the_next(tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "_WORTH_STARTING", 0)
    command = [sys.executable, "-m", __name__, str(tmp_path / "mark"), "works"]
    with contextlib.closing(workers.Pool(command, 1, cwd=Path(__file__).parents[3])) as pool:
        (search := Search(Subject(tmp_path / "mark"), TARGETS, pool, stops_at_first=True)).run()
        assert search.result.ran == 3
        assert told(Subject(), pool) == told(Subject(), None)


def test_a_short_search_starts_no_copy(tmp_path):
    pool = workers.Pool(["touch", str(tmp_path / "started")], 1)
    next(pool.map(Subject(), TARGETS, [None]))
    assert not pool.is_active()


if __name__ == "__main__":
    workers.serve(lambda name: (Subject(Path(sys.argv[1]), sys.argv[2]), TARGETS))
