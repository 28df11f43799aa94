"""When simulated time moves, with no process and a true time that is moved by hand."""

import pytest

from fusetty.host.clock import LOOKS, SECOND, time_on
from fusetty.run.clock.timeline import FREE, LOOK, PATIENCE, Countdown, Timeline

MS, DAY = SECOND // 1000, 86400 * SECOND


class Bench:
    def __init__(self):
        self.true_time, self.page, self.woken = 5 * SECOND, memoryview(bytearray(24)).cast("q"), []
        self.timeline = Timeline(lambda: self.true_time, self.page, lambda: None)

    def wait(self, name, until):
        timer = self.timeline.timer(lambda: self.woken.append((name, self.timeline.now())))
        self.timeline.start(timer, until)
        return timer

    def servers_time(self):
        return time_on(self.page, lambda: self.true_time)


@pytest.fixture
def bench():
    return Bench()


def test_sleepers_wake_one_at_a_time_in_order(bench):
    for name, until in ("late", 30 * SECOND), ("first", SECOND), ("second", SECOND):
        bench.wait(name, until)
    assert bench.timeline.all_asleep() and bench.woken == [("first", SECOND)]
    assert [bench.timeline.all_asleep() for _ in range(3)] == [True, True, False]
    assert bench.woken[1:] == [("second", SECOND), ("late", 30 * SECOND)]
    assert bench.servers_time() == 30 * SECOND


def test_time_does_not_jump_to_a_wait_that_has_ended(bench):
    bench.wait("ended", SECOND).cancel()
    assert not bench.timeline.all_asleep() and bench.timeline.now() == 0


def test_time_stands_still_while_nobody_runs(bench):
    bench.wait("timeout", MS)
    bench.true_time += 60 * SECOND
    assert not bench.timeline.computed(0, is_anyone_starting=True)
    assert (bench.timeline.now(), bench.woken) == (0, [])


def test_a_deadline_in_the_past_does_not_turn_time_back(bench):
    looks = [bench.timeline.look() for _ in range(3)]
    bench.wait("past", -SECOND)
    assert bench.timeline.all_asleep()
    assert looks == [LOOK, 2 * LOOK, 3 * LOOK] and bench.woken == [("past", 3 * LOOK)]


def test_computing_passes_time_but_for_the_first_moments(bench):
    for _ in range(100):
        bench.timeline.computed(MS, is_anyone_starting=False)
    assert bench.timeline.now() == 100 * MS - FREE


def test_looks_at_the_page_count_as_computing(bench):
    for _ in range(100):
        bench.page[LOOKS] += MS // 2
        bench.timeline.computed(MS, is_anyone_starting=False)
    assert bench.timeline.now() == bench.servers_time() == 100 * MS - FREE


def test_short_turns_between_sleeps_take_no_time(bench):
    for _ in range(100):
        bench.timeline.computed(FREE - 1, is_anyone_starting=False)
        bench.timeline.all_asleep()
    assert bench.timeline.now() == 0


def test_computing_stops_at_a_deadline_until_the_sleeper_has_had_its_turn(bench):
    bench.wait("sleeper", MS)
    assert bench.timeline.computed(FREE + 4 * MS, is_anyone_starting=False)
    bench.timeline.computed(MS, is_anyone_starting=True)
    assert bench.woken == [("sleeper", MS)] and bench.timeline.now() == MS
    bench.timeline.computed(0, is_anyone_starting=False)
    assert bench.timeline.now() == 5 * MS


def test_threads_that_start_for_ever_cannot_stop_time(bench):
    for _ in range(100):
        bench.timeline.computed(MS, is_anyone_starting=True)
    assert bench.timeline.now() == 100 * MS - PATIENCE


def test_a_jump_of_days_takes_a_moment_and_one_of_centuries_never_comes(bench):
    bench.wait("week", 7 * DAY), bench.wait("never", 200 * 365 * DAY)
    assert not bench.timeline.all_asleep()
    bench.true_time += SECOND
    assert bench.timeline.all_asleep() and not bench.timeline.all_asleep()
    bench.true_time += DAY
    assert not bench.timeline.all_asleep() and bench.woken == [("week", 7 * DAY)]


def test_held_time_follows_true_time_until_the_last_holder_lets_go(bench):
    timeline = bench.timeline
    bench.wait("soon", SECOND), bench.wait("later", 9 * SECOND)
    timeline.hold("one"), timeline.hold("other")
    bench.true_time += SECOND
    timeline.release("one")
    bench.true_time += SECOND
    timeline.follow_true_time()
    assert [name for name, _ in bench.woken] == ["soon"] and bench.servers_time() == 2 * SECOND
    timeline.release("other")
    bench.true_time += SECOND
    assert timeline.now() == bench.servers_time() == 2 * SECOND


def test_a_repeating_timer_keeps_its_phase_and_counts_what_was_missed(bench):
    counts = []
    countdown = Countdown(bench.timeline, counts.append)
    countdown.set(-25 * MS, 10 * MS)
    bench.timeline.all_asleep()
    assert counts == [3] and countdown.left() == 5 * MS
    countdown.set(None)
    assert countdown.left() == 0 and not bench.timeline.all_asleep()
