"""The explore fixture, on drivers with one bug each and on careful ones."""

import re
import textwrap

import pytest

from tests.mounted.testing.session import Session

pytestmark = pytest.mark.timeout(600)

HEAD = """
import asyncio, pytest, fusetty
from sensors import *

def check(port, explore, driver, replies=REPLIES, **options):
    with fusetty.Responder(port, replies), driver(port.path) as sensor:
        with explore(**{"may_raise": SensorError} | options):
            assert sensor.read(1) == 1111
        assert sensor.read(2) == 2222
"""


def run(directory, source, *flags, **options):
    return Session(directory, HEAD + textwrap.dedent(source), *flags, **options)


BUGS = {
    "NeverResynchronises": (
        "only='noise'",
        "No recovery at test_it.py:9, in check After a noise byte (00) came before the reply, "
        "the driver did not recover",
    ),
    "TakesAnyReply": ("only='stale'", "E assert 2222 == 1111"),
    "IgnoresTheChecksum": (
        "only='drop', may_raise=Exception, budget=7, seed=1",
        "Wrong value at test_it.py:8, in check After the",
    ),
    "IndexesAShortReply": (
        "only=['lost', 'late']",
        "raised IndexError, which is not in may_raise",
    ),
    "PollsForEver": ("only='drop', budget=1, timeout=2", "Hang in receive, at sensors.py"),
    "SwallowsEverything": ("only='lost', timeout=5", "Hang in receive, at sensors.py"),
    "DrainsForEver": ("only='stall'", "was still waiting 60 minutes later"),
    "LeaksThePort": ("only='lost'", "Port left open After the reply was lost"),
    "LeaksAThread": ("only='lost'", "Thread left running in blink"),
    "LosesItsThread": ("only='lost'", "not in may_raise, and the thread LosesItsThread.read"),
    "Careful": ("only='unplug', replug=True, budget=1", "No recovery"),
    "Spins": ("only='lost'", "Spin in receive, at sensors.py"),
}


def a_test_for(driver):
    return f"""
def test_{driver}(serial_port, explore):
    check(serial_port, explore, {driver}, {BUGS[driver][0]})
"""


@pytest.fixture(scope="module")
def bugs(tmp_path_factory):
    source = "".join(a_test_for(driver) for driver in BUGS if driver != "Spins")
    return run(tmp_path_factory.mktemp("bugs"), source)


@pytest.mark.heavy
@pytest.mark.parametrize("driver", BUGS)
def test_each_bug_is_found(request, tmp_path, driver):
    # Under the launcher, each of a spin's calls takes many times the processor time that counts.
    if driver == "Spins":
        session = run(tmp_path, a_test_for(driver), clock="real")
    else:
        session = request.getfixturevalue("bugs")
    assert session[driver].startswith("failure: Exploring found 1 problem in")
    assert BUGS[driver][1] in session[driver]
    assert "warning" not in session.output


@pytest.mark.heavy
def test_sound_drivers_get_no_finding(tmp_path):
    source = """
        def test_careful(serial_port, explore):
            check(serial_port, explore, Careful)

        @pytest.mark.fusetty(adapter="ftdi")
        def test_retrying_across_a_cable(serial_pair, explore):
            device = fusetty.Responder(serial_pair[0], REPLIES, strict=True)
            with device, Retrying(serial_pair[1].path) as sensor:
                for channel in (1, 2):
                    with explore(SensorError, budget=14):
                        assert sensor.read(channel) == channel * 1111

        def test_reconnecting(serial_port, explore):
            check(serial_port, explore, Reconnecting, only="unplug", replug=True)

        def test_slow_device(serial_port, explore):
            replies = {key: fusetty.Delayed(0.7, reply) for key, reply in REPLIES.items()}
            check(serial_port, explore, Careful, replies, only="echo stall")

        def test_list_of_replies(serial_port, explore):
            replies = REPLIES | {b"R1\\n": [frame(1, 1111), frame(1, 1112)]}
            check(serial_port, explore, Retrying, replies, only="lost")

        def test_recording(serial_port, explore, tmp_path):
            script = "w 0 R1^J\\nr 5 V1=1111*88^J\\nw 0 R2^J\\nr 5 V2=2222*8D^J\\n"
            (tmp_path / "script").write_text(script)
            with fusetty.Replay(serial_port, tmp_path / "script"), Retrying(serial_port.path) as s:
                with explore(SensorError, only="stall"):
                    assert s.read(1) == 1111
                assert s.read(2) == 2222
    """
    session = run(tmp_path, source)
    cases = {"careful": 53, "retrying_across_a_cable": 14, "reconnecting": 3, "slow_device": 2}
    for name, count in cases.items():
        assert session[name].startswith(f"passed: Exploring found no problem in {count} cases.")
    assert "The budget left out 90 cases:" in session["retrying_across_a_cable"]
    assert "no problem in 1 case. 1 case gave the right value" in session["list_of_replies"]
    assert "Not counted: stall-0." in session["recording"]
    assert "PytestWarning: Not counted: stall-0." in session.output
    assert (session.status, len(session.tests)) == (0, 6)
    assert "test_careful: Exploring found no problem" in session.output


ONE_BUG = """
    def test_it(serial_port, explore):
        print("a run")
        check(serial_port, explore, NeverResynchronises, only="noise lost")

    def test_next():
        pass
"""


def test_the_command_of_a_report_suits_the_directory_that_pytest_ran_in(tmp_path):
    (below := tmp_path / "below").mkdir()
    output = run(below, ONE_BUG, f"--rootdir={tmp_path}", clock="real").output
    assert "Run it alone: pytest test_it.py::" in output


def test_the_report_and_its_command(tmp_path):
    output = run(tmp_path, ONE_BUG, clock="real").output
    report = re.sub(r"\d\.\d{3}  ", "0.000  ", output)
    assert (
        textwrap.dedent("""
        Exploring found 1 problem in 3 cases: no recovery.

        No recovery at test_it.py:9, in check

          After a noise byte (00) came before the reply, {effect}
          with the line well again.

                0.000  open
                0.000  tx  "R1\\n"
                  >>>  a noise byte (00) came before the reply
                0.000  rx  "\\x00V1=1111*88\\n"
                  ---  the block ends
                0.000  tx  "R2\\n"
                0.000  rx  "V2=2222*8D\\n"
        """).format(effect="the driver did not recover: a later call failed,")
        in report
    )
    assert "The same in 1 more case: noise.\n" in report
    assert "fusetty trace of" not in report
    (flags,) = re.findall("Run it alone: pytest (.*)", report)
    alone = run(tmp_path, ONE_BUG, "-s", *flags.split())
    assert alone["it"].startswith("failure: Exploring found 1 problem in 1 case: no recovery.")
    assert alone.output.count("a run\n") == 2  # the clean one, and the case


def test_a_case_that_passes_or_does_not_exist(tmp_path):
    assert run(tmp_path, ONE_BUG, "--fusetty-case=unplug").status == 0
    assert "did you mean lost-0?" in run(tmp_path, ONE_BUG, "--fusetty-case=lost0")["it"]


@pytest.mark.heavy
def test_xdist(tmp_path):
    session = run(tmp_path, ONE_BUG, "-n1")
    assert "--fusetty-case noise-0-00" in session["it"]
    assert "1 failed, 1 passed" in session.output


def test_x_stops_at_the_first_finding(tmp_path):
    session = run(tmp_path, ONE_BUG, "-x")
    assert "It stopped early, and did not run 2 cases." in session["it"]
    assert len(session.tests) == 1


@pytest.mark.heavy
def test_pdb_is_entered_once_in_the_simplest_case(tmp_path):
    session = run(tmp_path, ONE_BUG, "--pdb", typed="p line\nc\n")
    assert session.output.count("entering PDB") == 1
    assert r"(Pdb) b'\nV2=2222*8D'" in session.output


def test_known_findings(tmp_path):
    source = """
        def test_known(serial_port, explore):
            check(serial_port, explore, NeverResynchronises, only="noise", expected="noise-0-ff")

        def test_fixed(serial_port, explore):
            check(serial_port, explore, Careful, only="lost", expected=["lost-0"])

        def test_another(serial_port, explore):
            class Both(NeverResynchronises, IndexesAShortReply): pass
            check(serial_port, explore, Both, only="noise lost", expected="lost-0")

        @pytest.mark.xfail(strict=False)
        def test_marked(serial_port, explore):
            check(serial_port, explore, TakesAnyReply, only="stale")
    """
    session = run(tmp_path, source)
    assert session["known"].startswith("skipped: Expected: no recovery at test_it.py:9")
    assert "lost-0 was expected to fail, but it passes" in session["fixed"]
    assert session["another"].startswith("failure: Exploring found 1 problem in 3 cases: no rec")
    assert "2 failed, 2 xfailed" in session.output


@pytest.mark.heavy
def test_async(tmp_path):
    source = """
        async def use(port, explore, timeout, **options):
            with fusetty.Responder(port, REPLIES), Asynchronous(port.path) as sensor:
                sensor.timeout = timeout
                async with explore(SensorError, **options):
                    assert await sensor.read(1) == 1111
                assert await sensor.read(2) == 2222

        def test_sound(serial_port, explore):
            asyncio.run(use(serial_port, explore, 5, only="late duplicate stale"))

        def test_plain_with(serial_port, explore):
            async def main():
                with fusetty.Responder(serial_port, REPLIES), Asynchronous(serial_port.path) as s:
                    with explore(SensorError, only="late"):
                        assert await s.read(1) == 1111
                    assert await s.read(2) == 2222

            asyncio.run(main())

        def test_hangs(serial_port, explore):
            asyncio.run(use(serial_port, explore, None, only="lost"))
    """
    session = run(tmp_path, source)
    assert session["sound"].startswith("passed: Exploring found no problem in 4 cases.")
    assert session["plain_with"].startswith("passed: Exploring found no problem in 1 case.")
    assert "Hang in read, at sensors.py" in session["hangs"]


@pytest.mark.heavy
@pytest.mark.skipif(pytest.version_tuple < (8, 4), reason="pytest-asyncio needs a newer pytest")
def test_pytest_asyncio(tmp_path):
    source = """
        import pytest_asyncio

        class TestSensor:
            @pytest_asyncio.fixture(autouse=True)
            async def connect(self, serial_port):
                assert not vars(self)
                with fusetty.Responder(serial_port, REPLIES), Asynchronous(serial_port.path) as s:
                    self.sensor = s
                    yield

            @pytest.mark.asyncio
            @pytest.mark.parametrize("timeout", [1, None])
            async def test_it(self, explore, timeout):
                self.sensor.timeout = timeout
                async with explore(SensorError, only="lost cancel"):
                    assert await self.sensor.read(1) == 1111
                assert await self.sensor.read(2) == 2222
    """
    session = run(tmp_path, source)
    assert session["it[1]"].startswith("passed: Exploring found no problem in 3 cases.")
    assert "Hang in read, at sensors.py" in session["it[None]"]


def test_mistakes(tmp_path):
    source = """
        def test_silent(serial_port, explore):
            with explore():
                pass

        def test_no_block(explore):
            pass

        def test_fails_anyway(serial_port, explore):
            check(serial_port, explore, Careful, REPLIES | {b"R1\\n": frame(1, 7)})

        def test_skipped(explore):
            pytest.skip("not today")

        def test_kind(serial_port, explore):
            check(serial_port, explore, Careful, skip="nosie")

        def test_expected(serial_port, explore):
            check(serial_port, explore, Careful, expected="drop-99")

        def test_late_request(request):
            request.getfixturevalue("explore")

        runs = []

        def test_keeps_state(serial_port, explore):
            runs.append(1)
            check(serial_port, explore, Careful, only="lost")
            assert len(runs) == 1

        class TestOwnFixture:
            @pytest.fixture
            def explore(self):
                return 5

            def test_own(self, explore):
                assert explore == 5
    """
    session = run(tmp_path, source)
    assert "nothing crossed the wire in this explore() block" in session["silent"]
    assert "but no `with explore():` block" in session["no_block"]
    assert "assert 7 == 1111" in session["fails_anyway"]
    assert "Exploring" not in session["fails_anyway"]
    assert re.match("skipped: .*not today", session["skipped"])
    assert "unknown disturbance 'nosie'" in session["kind"]
    assert "unknown expected case 'drop-99'" in session["expected"]
    assert "explore has to be an argument" in session["late_request"]
    assert "the test does not repeat itself" in session["keeps_state"]
    assert session["own"] == "passed:"


@pytest.mark.heavy
def test_one_case_that_leaves_the_port_open(tmp_path):
    source = """
        def test_leaks(serial_port, explore):
            check(serial_port, explore, LeaksThePort)

        @pytest.fixture
        def never_closed(serial_port):
            return Careful(serial_port.path)

        def test_leaks_in_any_case(serial_port, never_closed, explore):
            with fusetty.Responder(serial_port, REPLIES), explore(SensorError):
                assert never_closed.read(1) == 1111
    """
    session = run(tmp_path, source, "--fusetty-case=lost-0")
    assert "Exploring found 1 problem in 1 case: port left open." in session["leaks"]
    assert session["leaks_in_any_case"] == "passed:"


WITH_WORKERS = """
    import os
    from fusetty.host.clock import readable_within_real, real_monotonic

    NOTHING = os.eventfd(0)

    def note(name):
        with open(name, "a") as file:
            print(os.getpid(), file=file)

    def until_a_worker_has_begun(name):
        deadline = real_monotonic() + 2
        while len(set(open(name))) < 2 and real_monotonic() < deadline:
            readable_within_real(NOTHING, 0.05)

    def test_it(serial_port, explore, request):
        note("runners")
        if request.config.getoption("fusetty_workers") > 1:
            until_a_worker_has_begun("runners")
        check(serial_port, explore, NeverResynchronises, only="noise lost late drop", thorough=True)
"""


@pytest.mark.heavy
@pytest.mark.parametrize("flags", [(), ("-n1",)], ids=["alone", "xdist"])
def test_workers_do_not_change_the_report(tmp_path_factory, flags):
    reports, processes = [], []
    for count in (1, 2):
        directory = tmp_path_factory.mktemp("workers")
        session = run(directory, WITH_WORKERS, f"--fusetty-workers={count}", *flags)
        reports.append(re.sub(r"\d\.\d{3} ", "", session["it"]))
        processes.append(len(set((directory / "runners").read_text().split())))
    assert reports[0].startswith("failure: Exploring found 1 problem in 15 cases: no recovery.")
    assert (reports[1], processes) == (reports[0], [1, 2])
