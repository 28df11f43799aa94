"""What the tests of inside_kinds.py are told. One run of pytest makes them all."""

import pytest

from tests.mounted.testing.session import HERE, Session

pytestmark = [pytest.mark.timeout(900), pytest.mark.heavy]

TWINS = {
    "a_fixed_time": "later than usual, the driver gave up",
    "a_deadline": "the driver gave up",
    "a_flush_that_races": "--fusetty-case midstream-tail-",
    "a_request_in_pieces": "started as the request began",
    "a_lock_that_is_let_go": "Hold a lock",
    "a_driver_that_closes_its_port_when_two_calls_collide": "Hold a lock",
    "a_reconnect_in_the_background": "--fusetty-case unplug-0-brief+unplug-",
}
CAREFUL = ["frames_that_end_by_silence", "a_request_that_has_no_answer"]
CAREFUL += ["data_that_looks_like_a_length"]
CAREFUL += ["a_sleep_in_a_loop[0.005-40]", "a_sleep_in_a_loop[0.1-2]"]
CAREFUL += ["a_device_that_takes_its_time", *(f"{name}[careful]" for name in TWINS)]


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    return Session(tmp_path_factory.mktemp("kinds"), (HERE / "inside_kinds.py").read_text())


@pytest.mark.parametrize("name", TWINS)
def test_the_bug_is_found(session, name):
    told = session[f"{name}[spoiled]"]
    assert told.startswith("failure: ") and TWINS[name] in told


@pytest.mark.parametrize("name", CAREFUL)
def test_every_case_of_a_careful_driver_is_judged_and_passes(session, name):
    assert session[name].startswith("passed: Exploring found no problem")
    assert "could not judge" not in session[name]


def test_a_device_that_answers_a_retry_otherwise_is_not_held_against_the_driver(session):
    assert "could not judge 1" in session["a_device_that_counts"]
