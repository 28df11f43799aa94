"""When simulated time moves, with no process and a true time that is moved by hand."""

import random
from collections import Counter

import pytest

from fusetty.host.clock import LOOKS, SECOND, time_on
from fusetty.run.clock.computing import FREE, FREE_IN_TURNS, MOST_AHEAD, SLOWEST, Sample
from fusetty.run.clock.timeline import LOOK, SPIN, Countdown, Timeline

MS, DAY = SECOND // 1000, 86400 * SECOND


class Bench:
    def __init__(self):
        self.true_time, self.page, self.woken = 5 * SECOND, memoryview(bytearray(24)).cast("q"), []
        self.timeline = Timeline(lambda: self.true_time, self.page, lambda: None)
        self.run_times = Counter()

    def wait(self, name, until, thread=None):
        timer = self.timeline.timer(lambda: self.woken.append((name, self.timeline.now())), thread)
        self.timeline.start(timer, until)
        return timer

    def compute(self, waits_for_us=False, **used):
        """The named threads are awake, and have used so much since the last sample."""
        self.run_times.update(used)
        awake = {name: self.run_times[name] for name in used}
        return self.timeline.computed(Sample(sum(used.values()), awake, waits_for_us))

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
    assert not bench.compute(starved=0)
    assert (bench.timeline.now(), bench.woken) == (0, [])


def test_a_deadline_in_the_past_does_not_turn_time_back(bench):
    looks = [bench.timeline.look() for _ in range(3)]
    bench.wait("past", -SECOND)
    assert bench.timeline.all_asleep()
    assert looks == [LOOK, 2 * LOOK, 3 * LOOK] and bench.woken == [("past", 3 * LOOK)]


def test_computing_passes_time_but_for_the_first_moments(bench):
    for _ in range(100):
        bench.compute(one=MS)
    assert bench.timeline.now() == 100 * MS - FREE


def test_looks_at_the_page_count_as_computing(bench):
    for _ in range(100):
        bench.page[LOOKS] += MS // 2
        bench.compute(one=MS)
    assert 100 * MS - FREE <= bench.timeline.now() == bench.servers_time() <= 100 * MS


def test_short_turns_between_sleeps_take_no_time(bench):
    for _ in range(100):
        bench.compute(one=FREE - 1)
        bench.timeline.all_asleep()
    assert bench.timeline.now() == 0


def test_computing_stops_at_a_deadline_until_the_sleeper_has_had_its_turn(bench):
    bench.wait("sleeper", MS), bench.compute(spinner=0)
    assert bench.compute(spinner=FREE + 4 * MS)
    bench.compute(spinner=MS, sleeper=0)
    assert bench.woken == [("sleeper", MS)] and bench.timeline.now() == MS
    bench.compute(spinner=0)
    assert bench.timeline.now() == 5 * MS


def test_threads_that_compute_side_by_side_pass_the_time_of_one(bench):
    bench.compute(a=0, b=0)
    for turn in range(50):
        bench.compute(a=turn % 2 * 4 * MS, b=(1 - turn % 2) * 4 * MS)
    assert bench.timeline.now() == 100 * MS - FREE


def test_threads_that_take_turns_pass_the_time_of_all(bench):
    for turn in range(100):
        bench.compute(**{f"child {turn}": MS})
    assert bench.timeline.now() == 100 * MS - FREE - FREE_IN_TURNS


@pytest.mark.parametrize("others", [{"starved": 0}, {"waits_for_us": True}])
def test_a_thread_that_never_has_its_turn_slows_time_and_cannot_stop_it(bench, others):
    for _ in range(100 * SLOWEST):
        bench.compute(spinner=MS, **others)
    assert bench.timeline.now() == 100 * MS - 2 * FREE


def test_work_before_a_reading_does_not_pass_a_deadline_based_on_it(bench):
    bench.compute(main=2 * FREE)
    deadline = bench.timeline.look() + MS
    bench.compute(main=4 * MS)
    bench.wait("timeout", deadline, thread=1)
    bench.compute(main=MS // 10)
    assert bench.timeline.now() < deadline - MS // 2


def test_a_heartbeat_keeps_up_with_a_thread_that_computes(bench):
    bench.wait("beat", MS, thread=1)
    for _ in range(100):
        used = 4 * MS
        while bench.compute(spinner=used):
            bench.wait("beat", bench.timeline.now() + MS, thread=1)
            used = 0
    assert 400 - 15 <= len(bench.woken) <= 400


@pytest.mark.parametrize("seed", range(20))
def test_a_wait_for_work_that_fits_never_times_out(seed):
    """Whatever was computed before it, and however unevenly a spinner and the worker get turns."""
    choose, bench = random.Random(seed), Bench()
    for thread in range(30):
        for _ in range(choose.randrange(30)):
            names = choose.sample(["main", "worker", "spinner"], choose.randint(0, 3))
            bench.compute(**{name: choose.randrange(4 * MS) for name in names})
        length, before = choose.choice([MS, 10 * MS, 50 * MS]), choose.randrange(8 * MS)
        timer = bench.wait("timeout", bench.timeline.now() + length, thread)
        has_spinner = choose.random() < 0.5
        for step in [before, *[length // 10] * 7]:
            spinner = {"spinner": choose.randrange(length // 2)} if has_spinner else {}
            bench.compute(worker=step, **spinner)
        timer.cancel()
    assert bench.woken == []


@pytest.mark.parametrize("seed", range(20))
def test_whatever_happens_time_goes_forward_and_deadlines_come_in_order(seed):
    choose, bench, times = random.Random(seed), Bench(), []
    timeline = bench.timeline
    actions = [
        lambda: bench.wait(until := timeline.now() + choose.randrange(20 * MS), until),
        lambda: bench.compute(a=choose.randrange(2 * MOST_AHEAD)),
        lambda: bench.compute(a=choose.randrange(MS), b=choose.randrange(9 * MS)),
        lambda: timeline.follow_true_time() if timeline.holders else timeline.all_asleep(),
        timeline.look,
        lambda: timeline.hold("holder"),
        *[lambda: timeline.release("holder")] * 3,
    ]
    for _ in range(500):
        bench.true_time += choose.randrange(MS)
        choose.choice(actions)()
        times.append(bench.servers_time())
    assert times == sorted(times) and len(bench.woken) > 10
    assert bench.woken == sorted(bench.woken) and all(due <= at for due, at in bench.woken)


def test_a_spin_on_the_clock_wakes_a_sleeper(bench):
    bench.wait("sleeper", MS)
    while not bench.woken:
        bench.timeline.look()
    assert bench.woken == [("sleeper", MS + SPIN + LOOK)]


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


def test_time_does_not_stop_for_expiries_that_nobody_takes(bench):
    untaken = []
    Countdown(bench.timeline, untaken.append, lambda: bool(untaken)).set(MS, MS)
    bench.wait("reader", 1000 * MS)
    while not bench.woken:
        bench.timeline.all_asleep()
    assert untaken == [1, 1, 998]
    untaken.clear()
    assert bench.timeline.all_asleep() and (untaken, bench.timeline.now()) == ([1], 1001 * MS)


def test_an_error_in_one_timer_is_logged_and_stops_no_other(bench, caplog):
    bench.timeline.start(bench.timeline.timer(lambda: 1 / 0), MS)
    bench.wait("next", 2 * MS)
    assert bench.timeline.all_asleep() and bench.timeline.all_asleep()
    assert bench.woken == [("next", 2 * MS)] and "ZeroDivisionError" in caplog.text
