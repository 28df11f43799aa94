"""Loops that poll on a timeline with no process: a quick run is like an exact one, or says so."""

import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fusetty.host.clock import SECOND
from fusetty.run.clock.timeline import Timeline

MS = SECOND // 1000
POLLER, OTHER, DEVICE = 1, 2, 3


class Search:
    """A program is a generator of sleeps, which is given the timeline and a list of replies."""

    def __init__(self):
        self.timeline = Timeline(lambda: 0, memoryview(bytearray(24)).cast("q"), lambda: None)

    def run(self, program, reply_after=None, heartbeat=None, device=None, exact=False, topic=0):
        timeline, replies, said = self.timeline, [], []
        timeline.oversleeping.begin_run(topic, exact)
        began, self.wakeups, self.beats = timeline.now(), 0, []
        sleeps = program(timeline, replies, said)

        def turn():
            self.wakeups += 1
            if length := next(sleeps, None):
                timeline.start(poller, timeline.now() + length)

        def beat():
            self.beats.append(timeline.now() - began)
            timeline.start(beater, timeline.now() + heartbeat)

        poller, beater = timeline.timer(turn, POLLER), timeline.timer(beat, OTHER)
        wire = timeline.timer(lambda: replies.append(timeline.now()))
        if reply_after:
            timeline.start(wire, began + reply_after)
        waiter = timeline.timer(lambda: replies.extend(device[1]), DEVICE)
        if device:  # how long it waits, and what it then replies
            timeline.start(waiter, began + device[0])
        if heartbeat:
            beat()
        turn()
        while poller.ticket:
            assert timeline.all_asleep()
        wire.cancel(), beater.cancel(), waiter.cancel()
        self.went_astray = timeline.oversleeping.end_run()
        return said, timeline.now() - began, self.beats


def timed(limit):
    def program(timeline, replies, said):
        end = timeline.look() + limit
        while not replies and timeline.look() < end:
            yield MS
        said.append(bool(replies))

    return program


def counted(turns):
    def program(timeline, replies, said):
        for _ in range(turns):
            if replies:
                break
            timeline.look()
            yield MS
        said.append(bool(replies))

    return program


def test_a_loop_that_watches_the_clock_oversleeps_from_its_second_run_and_ends_on_time():
    search = Search()
    first = search.run(timed(3 * SECOND))
    assert search.wakeups > 2990
    assert search.run(timed(3 * SECOND)) == first
    assert search.wakeups < 40 and not search.went_astray


@pytest.mark.parametrize("options", [{"exact": True}, {"topic": 1}], ids=str)
def test_no_loop_oversleeps_in_an_exact_run_or_in_another_search(options):
    search = Search()
    search.run(timed(SECOND))
    search.run(timed(SECOND), **options)
    assert search.wakeups > 990


def test_a_loop_that_counts_goes_astray_twice_and_is_then_left_alone():
    search = Search()
    assert [search.run(counted(500)) and search.went_astray for _ in range(5)] == [0, 1, 1, 0, 0]


def test_a_loop_sleeps_between_the_heartbeats_of_another_thread():
    search = Search()
    first = search.run(timed(3 * SECOND), heartbeat=70 * MS)
    assert search.run(timed(3 * SECOND), heartbeat=70 * MS) == first
    assert search.wakeups < 400 and not search.went_astray


def test_a_reply_that_is_on_its_way_is_waited_for_in_exact_time():
    search = Search()
    search.run(timed(3 * SECOND))
    said, took, _ = search.run(timed(3 * SECOND), reply_after=SECOND)
    assert said == [True] and took < SECOND + 2 * MS and not search.went_astray


def test_a_loop_sleeps_up_to_a_wait_that_it_has_outlived_before():
    search = Search()
    first = search.run(timed(3 * SECOND), device=(SECOND, []))
    assert search.run(timed(3 * SECOND), device=(SECOND, [])) == first
    assert search.wakeups < 80 and not search.went_astray
    search.run(timed(3 * SECOND), device=(SECOND, ["a reply"]))
    assert search.went_astray


LIMITS = st.sampled_from([5, 20, 30, 40, 50, 100, 101, 250, 400])
PROGRAMS = LIMITS.map(counted) | LIMITS.map(lambda limit: timed(limit * MS))
EVENTS = st.fixed_dictionaries(
    {
        "reply_after": st.none() | st.integers(1, 500 * MS),
        "heartbeat": st.sampled_from([None, None, MS, 7 * MS, 60 * MS]),
        "device": st.sampled_from([None, (90 * MS, []), (90 * MS, ["a reply"])]),
    }
)


@given(PROGRAMS, PROGRAMS, st.lists(EVENTS, min_size=1, max_size=3))
def test_a_run_that_has_not_gone_astray_is_the_same_as_in_exact_time(first, second, events):
    search = Search()
    search.run(first, device=(90 * MS, []))
    for program, each in itertools.product((first, second), events):
        exact = Search().run(program, **each, exact=True)
        assert search.run(program, **each) == exact or search.went_astray
