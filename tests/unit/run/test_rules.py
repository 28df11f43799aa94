"""What becomes of an interrupted call. The expected values are those of signal(7)."""

import errno
import signal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fusetty.host import ptrace
from fusetty.host.processes import Signals
from fusetty.host.ptrace import ERESTARTNOHAND, ERESTARTSYS, INTERRUPTED, Stop
from fusetty.host.syscalls import CALLS, Restart, restart_of
from fusetty.run.tracer.rules import (
    RESTART_CODES,
    Cause,
    Remedy,
    cause_of,
    ends_wait,
    is_false_alarm,
    remedy_for,
)
from fusetty.run.tracer.states import CHANGES, Event, State

EINTR = -errno.EINTR
USR1, WINCH, TERM = (1 << each - 1 for each in (signal.SIGUSR1, signal.SIGWINCH, signal.SIGTERM))
SIGNALS = Signals(pending=0, ignored=WINCH, caught=USR1)

names, causes = st.sampled_from([*CALLS, ""]), st.sampled_from(Cause)
results = st.sampled_from(sorted(INTERRUPTED)) | st.integers(-133, 1 << 20)
facts = st.fixed_dictionaries(dict.fromkeys(["is_watched", "on_node", "is_short"], st.booleans()))


def at_signal(number, event=0):
    return Stop(1, event << 16 | number << 8 | 0x7F)


def remedy(name, result, cause, **true):
    return remedy_for(
        name, result, cause, **{"is_watched": False, "on_node": False, "is_short": False} | true
    )


@pytest.mark.parametrize(
    ("stop", "is_wanted", "cause"),
    [
        (at_signal(signal.SIGUSR1), False, Cause.HANDLER),
        (at_signal(signal.SIGUSR1), True, Cause.HANDLER),
        (at_signal(signal.SIGWINCH), False, Cause.NOTHING),
        (at_signal(signal.SIGWINCH), True, Cause.RELEASE),
        (at_signal(signal.SIGTERM), False, Cause.STOP),
        (at_signal(signal.SIGTSTP, ptrace.EVENT_STOP), False, Cause.STOP),
        (Stop(1, ptrace.INTERRUPT_STATUS), False, Cause.NOTHING),
    ],
)
def test_why_a_thread_has_stopped(stop, is_wanted, cause):
    assert cause_of(stop, SIGNALS if stop.signal else None, is_wanted) is cause


@pytest.mark.parametrize(
    ("name", "result", "cause", "true", "expected"),
    [
        ("fstat", -ERESTARTSYS, Cause.HANDLER, "is_watched", Remedy.RESTART),
        ("epoll_wait", -ERESTARTSYS, Cause.HANDLER, "is_watched", Remedy.BEGIN_WAIT),
        ("epoll_wait", EINTR, Cause.NOTHING, "is_watched", Remedy.WAIT_ON),
        ("epoll_wait", EINTR, Cause.STOP, "is_watched", Remedy.KEEP),
        ("epoll_wait", EINTR, Cause.HANDLER, "on_node", Remedy.KEEP),  # the server spoke too late
        ("io_pgetevents", -ERESTARTNOHAND, Cause.NOTHING, "is_watched", Remedy.WAIT_ON),
        ("read", EINTR, Cause.HANDLER, "on_node", Remedy.RESTART_AS_TTY),
        ("read", -ERESTARTSYS, Cause.HANDLER, "is_short", Remedy.NONE),
        ("write", 4096, Cause.NOTHING, "is_short", Remedy.FINISH),
        ("write", 4096, Cause.HANDLER, "is_short", Remedy.KEEP),
    ],
)
def test_remedies(name, result, cause, true, expected):
    assert remedy(name, result, cause, **{true: True}) is expected


@given(names, results, causes, facts)
def test_only_a_wake_up_for_nothing_lets_a_call_go_on(name, result, cause, facts):
    goes_on = remedy(name, result, cause, **facts) in (Remedy.WAIT_ON, Remedy.FINISH)
    assert cause is Cause.NOTHING or not goes_on


@given(names, results.filter(lambda result: result not in INTERRUPTED), causes, facts)
def test_a_call_that_has_done_its_work_is_never_made_again(name, result, cause, facts):
    allowed = (Remedy.FINISH, Remedy.KEEP) if facts["is_short"] else (Remedy.NONE,)
    assert remedy(name, result, cause, **facts) in allowed


@given(names, facts)
def test_an_ignored_signal_gives_eintr_to_no_call_but_close(name, facts):
    left_failing = remedy(name, EINTR, Cause.NOTHING, **facts) in (Remedy.NONE, Remedy.KEEP)
    assert left_failing == (name == "close" and not facts["on_node"])


@pytest.mark.parametrize(
    ("name", "operation", "survives_sa_restart", "survives_a_stop"),
    [
        ("nanosleep", 0, False, True),
        ("ppoll", 0, False, True),
        ("futex", 0, False, True),  # with a timeout
        ("futex", 6 | 128, True, True),  # FUTEX_LOCK_PI_PRIVATE
        ("mq_timedreceive", 0, True, True),
        ("epoll_pwait", 0, False, False),
        ("rt_sigtimedwait", 0, False, False),
        ("semtimedop", 0, False, False),
        ("recvfrom", 0, False, False),  # with a timeout
    ],
)
def test_how_waits_restart(name, operation, survives_sa_restart, survives_a_stop):
    restart = restart_of(name, [0, operation])
    assert (RESTART_CODES[restart] != -ERESTARTNOHAND) == survives_sa_restart
    assert ends_wait(restart, Cause.STOP) != survives_a_stop


@pytest.mark.parametrize("restart", Restart)
def test_a_handler_ends_our_part_in_any_wait_and_an_ignored_signal_in_none(restart):
    assert ends_wait(restart, Cause.HANDLER) and not ends_wait(restart, Cause.NOTHING)


@pytest.mark.parametrize(
    ("pending", "by_us", "expected"),
    [(WINCH, False, True), (0, True, True), (WINCH | TERM, True, False), (0, False, False)],
)
def test_a_nodes_read_sleeps_through_what_a_terminals_would(pending, by_us, expected):
    assert is_false_alarm(SIGNALS._replace(pending=pending), by_us) == expected


@given(st.lists(st.sampled_from(Event)))
def test_after_any_history_a_thread_can_exec_or_exit_and_runs_one_script_at_most(events):
    state, scripts = State.FREE, 0
    for event in events:
        if event in CHANGES[state]:
            state = CHANGES[state][event]
            scripts += {Event.BEGIN: 1, Event.END: -1}.get(event, 0)
            scripts *= event not in (Event.EXEC, Event.LEAVE)
        assert scripts == (state is State.SCRIPTED)
        assert ({Event.EXEC, Event.LEAVE} <= CHANGES[state].keys()) == (state is not State.GONE)
