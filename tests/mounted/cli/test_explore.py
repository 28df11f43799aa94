"""fusetty explore, on shell scripts and on programs in four languages."""

import json
import re
import shlex
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from tests.mounted.server.test_permissions import as_nobody  # noqa: F401
from tests.mounted.tools import FUSETTY, output, run

pytestmark = pytest.mark.timeout(600)
heavy = pytest.mark.heavy

PROGRAMS = Path(__file__).with_name("programs")
FILES = {
    "device.script": "w 0 R1^J\nr 5 1=111*3D^J\nw 0 R2^J\nr 5 2=222*3D^J\n",
    "device.toml": 'version = 1\n[[reply]]\nto = "R1\\n"\nsend = "1=111*3D\\n"\n'
    '[[reply]]\nto = "R2\\n"\nsend = "2=222*3D\\n"\n',
    # A reply is good if it has the right number and three digits.
    "sensor.sh": r"""
        exec 3<>"$FUSETTY_PORT" && stty raw -echo 115200 min 0 time 50 <&3 || exit 1
        ask() {
            printf 'R%s\n' "$1" >&3 && reply=$(dd bs=1 count=9 status=none <&3) &&
                case $reply in $1=[0-9][0-9][0-9]\*3D) ;; *) false ;; esac
        }
        flush() { stty time 1 <&3 && cat <&3 >/dev/null && stty time 50 <&3; }
        block() { echo $1 >"$FUSETTY_BLOCK"; }
    """,
}


def script(text):
    return ["sh", "-c", f". ./sensor.sh; {text}"]


def reader(on_error):
    return script(f'for n in 1 2; do ask $n || {{ {on_error}; }}; echo "$reply"; done')


@pytest.fixture
def explore(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)

    def explore(flags, command):
        has_device = re.search("--(attach|responder|modem|replay)", flags)
        words = shlex.split(flags) + ["--replay", "device.script"] * (not has_device)
        done = run(*FUSETTY, "explore", *words, "--", *command, cwd=tmp_path, timeout=500)
        done.said = " ".join((done.stdout + done.stderr).split())
        return done

    return explore


def test_a_failure_status_is_a_clean_error_and_is_counted(explore, tmp_path):
    command = reader("echo channel $n is silent >&2; exit 3")
    done = explore("--adapter=ftdi --only=lost --json=r.json --junit=r.xml", command)
    assert done.returncode == 0 and done.said.startswith("Exploring found no problem in 2 cases.")
    assert "status 3: channel ... is silent" in done.said
    assert "is silent" in json.dumps(json.loads((tmp_path / "r.json").read_text()))
    assert list(ElementTree.parse(tmp_path / "r.xml").iter("testcase"))


def test_a_case_that_passes_shows_its_dialogue_in_which_a_retry_gets_the_same_reply(explore):
    done = explore("--case=lost-0", reader("echo again >&2; ask $n || kill -ABRT $$"))
    assert done.returncode == 0 and done.said.count('tx "R1\\n') + done.said.count("nR1") == 2
    assert "stdout: 1=111*3D stdout: 2=222*3D stderr: again status: 0" in done.said


@heavy
def test_other_output_is_a_finding_that_can_be_run_alone(explore):
    done = explore("--only=truncate --budget=1", reader(":"))
    assert done.returncode == 1
    assert "After the 1st reply was cut off at 1 of its 9 bytes, the command printed" in done.said
    assert "    clean run: 1=111*3D\n    this run:  1\n" in done.stdout
    flags, command = re.search("Run it alone: fusetty explore (.*) -- (.*)", done.stdout).groups()
    assert "1 problem in 1 case: wrong output" in explore(flags, shlex.split(command)).said


@heavy
def test_an_expected_message_does_not_hide_wrong_data(explore):
    command = reader('[ "$reply" ] || { echo retrying; ask $n; }')
    done = explore("--only=lost,truncate --budget=4 --expected=lost-0", command)
    assert done.returncode == 1 and "1 problem in 4 cases" in done.said
    assert "Expected: wrong output" in done.said and "printed something else" in done.said


@heavy
@pytest.mark.parametrize(
    ("flags", "on_error", "words"),
    [
        ("--clock=real --case=noise-0-ff", "kill -SEGV $$", r"crash\..*died of signal 11"),
        ("--case=lost-0", "exec sleep 1000000", r"hang\..*still waiting 60 minutes later"),
        ("--case=lost-0", "while :; do :; done", r"spin\..*busy loop"),
        ("--case=lost-0", "setsid sleep 99 & exit 1", r"port left open\..*its child sleep"),
        ("--case=lost-0", f"exec {sys.executable} -Sc [][0]", r"crash\..*IndexError: list index"),
    ],
)
def test_what_is_worse_than_failing(explore, flags, on_error, words):
    done = explore(flags, reader(on_error))
    assert re.search(words, done.said) and done.returncode == 1


@heavy
@pytest.mark.parametrize(
    ("flags", "command", "cause"),
    [
        ("", ["sh", "-c", "echo no >&2; exit 4"], "the command exited with 4 (no); its port is /"),
        ("", ["true"], "nothing crossed the wire"),
        ("", ["no-such-program"], "cannot run no-such-program"),
        ("", script("ask 1; echo $$"), "does not repeat itself"),
        (
            "",
            script("ask 1; ask 3; :"),
            'has "R1\\nR2\\n" but the program sent "R1\\nR3',
        ),
        ("", script("(sleep 0.1; ask 1) &"), "left sh running in the background"),
        ("--health 'sleep 1'", script("sleep 0.5; setsid -f sleep 99"), "forked, and left sleep"),
        ("", script("ask 1; setsid sleep 99 &"), "keeps the port open"),
        ("", script("block begin; ask 1"), "wrote begin with no end"),
        ("--attach 'echo oops >&2; exit 5'", reader("exit 1"), "exited with status 5 (oops)"),
    ],
)
def test_what_cannot_be_explored_is_no_finding(explore, flags, command, cause):
    done = explore(flags, command)
    assert (done.returncode, done.stdout) == (2, "") and cause in done.stderr


@heavy
@pytest.mark.parametrize("recovery", ["flush", ":"])
def test_after_a_block_only_success_will_do(explore, recovery):
    command = script(f"block begin; ask 1; block end; {recovery}; ask 2")
    done = explore("--only=late,lost", command)
    assert ("1 problem in 2 cases: no recovery" in done.said) == (recovery == ":"), done.said
    assert done.returncode == (recovery == ":")


@heavy
def test_a_suites_status_is_the_verdict(explore):
    test = 'ask 1 || { [ -z "$reply" ] && ask 1; }'
    suite = script(test + ' && echo "ok 1 in $$ ms" || { echo not ok 1 reads; exit 1; }')
    done = explore("--test --responder device.toml --only=lost,echo", suite)
    assert "1 problem in 2 cases: failed test. Failed test in reads After the request" in done.said


@heavy
def test_a_config_and_a_modem(explore, tmp_path):
    (tmp_path / "ports.toml").write_text(
        '[ports.a]\n[ports.b]\nlinks = ["modem"]\nadapter = "ftdi"'
    )
    chat = "stty -F /dev/modem raw -echo; PATH=$PATH:/sbin chat -t 2 '' AT OK <>/dev/modem >&0"
    done = explore("--modem --config ports.toml --port b --only=lost", ["sh", "-c", chat])
    assert done.returncode == 0 and "status 3" in done.said


@heavy
def test_xmodem_resends_to_a_live_receiver_and_a_check_sees_the_file(explore, tmp_path):
    (tmp_path / "file").write_bytes(bytes(range(256)))
    flags = "--attach 'cd {tmp}; rx -c copy' --check 'cmp file {tmp}/copy' --only=duplicate,unplug"
    sender = "stty -F {port} raw -echo && sx file <{port} >{port}"
    assert explore(flags, ["sh", "-c", sender]).returncode == 0
    assert "failed check" in explore(flags, ["sh", "-c", f"{sender}; true"]).said


DAEMON = """
    while sleep 1; do
        if (. ./sensor.sh; flush; ask 1) 2>/dev/null; then touch $FUSETTY_TMP/well; else %s; fi
    done
"""


@heavy
@pytest.mark.parametrize(
    ("on_error", "words"),
    [
        ("sleep 12", "no problem in 2 cases"),
        ("sleep 9999", "the daemon was not well 60 s later"),
        ("exit 4", "the daemon exited with 4"),
    ],
)
def test_a_daemon_must_be_well_again(explore, on_error, words):
    health = "--health 'rm -f {tmp}/well; sleep 2; test -e {tmp}/well'"
    flags = f"--responder device.toml {health} --only=lost,unplug --budget=2"
    assert words in explore(flags, ["sh", "-c", DAEMON % on_error]).said


BUILDS = {
    "c": "cc -o sensor {}",
    "rs": "rustc -o sensor {}",
    "go": "go build -o sensor {}",
    "js": "true",
}


def built(language, directory):
    source = PROGRAMS / f"sensor.{language}"
    output(*BUILDS[language].format(source).split(), cwd=directory, timeout=300)
    return ["node", source, "{port}"] if language == "js" else ["./sensor", "{port}"]


@heavy
@pytest.mark.parametrize(
    ("language", "kind", "words"),
    [
        ("c", "late", "Wrong output .* clean run: 222 this run: 111"),
        ("rs", "truncate", r"Crash at sensor\.rs:17 .* index out of bounds"),
        ("go", "drop", r"Crash at sensor\.go:\d+ .* index out of range"),
        ("js", "drop", r"Crash at sensor\.js:\d+ .* TypeError"),
    ],
)
def test_a_careful_and_a_careless_program(explore, tmp_path, language, kind, words):
    command = built(language, tmp_path)
    careful = explore("--responder device.toml --budget=14", command)
    assert careful.returncode == 0, careful.said
    choice = "--case=drop-5" if kind == "drop" else f"--only={kind} --budget=2"
    careless = explore(f"--responder device.toml {choice}", [*command, "careless"])
    assert re.search(words, careless.said) and careless.returncode == 1


@heavy
def test_a_sanitizers_report_is_a_crash(explore, tmp_path):
    source = (PROGRAMS / "sensor.c").read_text().replace("line[32]", "line[9]")
    (tmp_path / "it.c").write_text(source.replace("n < size - 1 && ", ""))
    output("cc", "-g", "-fsanitize=address", "it.c", cwd=tmp_path)
    done = explore("--case=noise-0-ff", ["./a.out", "{port}"])
    assert re.search(r"Crash at it\.c:\d+ .* stack-buffer-overflow", done.said)


@heavy
def test_a_thorough_search_is_the_same_with_two_jobs(explore, tmp_path):
    command = built("c", tmp_path)[0], "/dev/ttyUSB0", "careless"
    flags = "--responder device.toml --adapter ftdi --thorough --budget=70"
    one, two = (explore(f"{flags} --jobs={jobs}", command) for jobs in (1, 2))
    assert one.stdout == two.stdout and one.returncode == 1


@heavy
def test_max_time_says_what_it_left_out(explore, tmp_path):
    done = explore("--max-time=0.001 --json=r.json", reader("exit 1"))
    assert "no problem in 1 case." in done.said and "time was up" in done.said
    assert json.loads((tmp_path / "r.json").read_text())["complete"] is False


@heavy
def test_a_signal_interrupts_the_wait(explore, tmp_path):
    source = (PROGRAMS / "sensor.c").read_text()
    handler = "sigaction(SIGUSR1, &(struct sigaction){.sa_handler = (void *)getpid}, 0); careless ="
    (tmp_path / "it.c").write_text("#include <signal.h>\n" + source.replace("careless =", handler))
    output("cc", "it.c", cwd=tmp_path)
    done = explore(
        "--responder device.toml --only=cancel --signal=USR1", ["./a.out", "{port}", "1"]
    )
    assert "clean run: 222 this run: 111" in done.said


@heavy
def test_a_user_who_is_not_root(as_nobody):  # noqa: F811
    command = 'fusetty explore --adapter ftdi --attach "sed -u s/R1/1=111*3D/" --only lost,unplug'
    said = as_nobody(f'{command} -- sh -c "$1"', FILES["sensor.sh"] + "ask 1", timeout=500)
    assert said.startswith("Exploring found no problem in 4 cases.")
