"""mount, umount, stty, status and doctor, as a user types them."""

import os
import shlex
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import fusetty
from fusetty.cli.main import main
from fusetty.client.servers import server_pid
from fusetty.host import mounts
from fusetty.model.dialects import DIALECTS
from fusetty.model.stty.vocabulary import COMBINATIONS, MODES, SYNONYMS
from tests.host import cpu_seconds, state
from tests.mounted.tools import FUSETTY, is_one_line_error, output, read_exactly, run, until

MOUNT_PY = Path(fusetty.__file__).parent.parent / "mount.py"


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM])
def test_mount_py_stays_in_the_foreground_and_unmounts_on_a_signal(place, spawn, ending):
    server = spawn(sys.executable, MOUNT_PY, place, "--no-pacing", stderr=subprocess.PIPE)
    read = [server.stdout.readline().decode() for _ in range(2)]
    assert read == [
        f"fusetty is mounted on {place} (profile linux, not paced)\n",
        "  tty00  null-modem to tty01\n",
    ]
    assert (place / "tty00").exists()
    server.send_signal(ending)
    assert (server.wait(), server.stderr.read(), os.listdir(place)) == (0, b"", [])


def test_daemon_and_umount(place):
    output(*FUSETTY, "mount", place, "--daemon")
    pid = server_pid(place)
    assert is_one_line_error(run(*FUSETTY, "mount", place), "is busy", "fusetty umount")
    output(*FUSETTY, "umount", place)
    assert (place in mounts.our_mounts(), state(pid) in (None, "Z")) == (False, True)
    assert is_one_line_error(run(*FUSETTY, "umount", place), "not mounted")


def test_the_server_ends_when_someone_else_unmounts(place):
    output(*FUSETTY, "mount", place, "--daemon")
    pid = server_pid(place)
    output("fusermount3", "-u", place)
    assert until(lambda: state(pid) in (None, "Z"))


@pytest.mark.parametrize("daemon", [[], ["--daemon"]])
def test_a_bad_mount_point(tmp_path, daemon):
    (tmp_path / "file").touch()
    for path, phrase in (
        (tmp_path / "no", "mkdir"),
        (tmp_path / "file", "Not a directory"),
        (tmp_path, "not empty"),
    ):
        assert is_one_line_error(run(*FUSETTY, "mount", path, *daemon), str(path), phrase)


def test_no_fusermount3(place):
    no_admin = [shutil.which("setpriv"), "--bounding-set=-sys_admin"] * (os.geteuid() == 0)
    done = run(*no_admin, *FUSETTY, "mount", place, env={"PATH": "/nonexistent"})
    assert is_one_line_error(done, "fusermount3", "install the fuse3 package")


def test_no_dev_fuse(place):
    hide = ["unshare", "-rm", "sh", "-c", 'mount --bind /etc/passwd /dev/fuse && exec "$@"', "-"]
    assert is_one_line_error(run(*hide, *FUSETTY, "mount", place), "no /dev/fuse device; ")
    assert run(*hide, *FUSETTY, "doctor").stdout.startswith("FAILED  FUSE: there is no /dev/fuse")


def test_an_unknown_profile_lists_the_known_ones(place):
    assert is_one_line_error(run(*FUSETTY, "mount", place, "--profile", "bsd"), *DIALECTS)


def test_a_bad_config_is_reported_before_anything_mounts(place, tmp_path):
    (tmp_path / "c.toml").write_text("[ports.a]\nspeed = 1")
    done = run(*FUSETTY, "mount", place, "--config", tmp_path / "c.toml")
    assert is_one_line_error(done, "c.toml: ports.a: unknown key 'speed'")


@pytest.mark.parametrize(
    "words", ["explode", "mount", "trace", "rfc2217 x --listen y", "run", "modem /etc/passwd"]
)
def test_bad_usage_is_one_line(words):
    assert is_one_line_error(run(*FUSETTY, *words.split()))


def test_an_idle_mount_uses_no_cpu(place, tty, spawn):
    output(*FUSETTY, "mount", "--daemon", place)  # one that our plugin watches does wake
    os.write(tty(place / "tty00"), b"x")
    spawn("cat", place / "tty03")
    pid = server_pid(place)

    def rests():
        before = cpu_seconds(pid)
        time.sleep(1)
        return cpu_seconds(pid) == before

    assert until(rests, 5)


@pytest.mark.parametrize(
    ("profile", "keys", "line"),
    [
        ("linux", b"ab\x7f\x0f\n", b"a\x0f\n"),
        ("full", b"ab\x7f\x0f\x0f\n", b"a\n"),
        ("coherent", b"ab\b\\\b\n", b"a\b\n"),
        ("minix", b"x\x7fab\b\x0f\x1a\n", b"a\x0f\x1a\n"),
        ("minix-vmd", b"x\x7fab\b\x0f\x1a\n", b"a\x1a\n"),
        ("hpux", b"ab\x7f\n", b"a\n"),
    ],
)
def test_each_profile_through_a_mount(place, tty, profile, keys, line):
    assert f"profile {profile}," in output(
        *FUSETTY, "mount", place, "--daemon", "--profile", profile
    )
    fd = tty(place / "tty03")
    output("stty", "-F", place / "tty03", "icanon")
    (place / "ctl/tty03/wire").write_bytes(keys)
    assert read_exactly(fd, len(line)) == line


C_PROGRAM = """
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <termios.h>
#include <unistd.h>
#include <fusetty.h>
int main(int count, char **words) {
    int fd = open(words[1], O_RDWR | O_NOCTTY), on = 1;
    struct sgttyb modes;
    if (!ioctl(fd, TIOCGETP, &modes))
        printf("erase %d echo %d", modes.sg_erase, !!(modes.sg_flags & SG_ECHO));
    else if (!ioctl(fd, FIOSNBIO, &on))
        printf("would block %d", read(fd, &on, 1) < 0 && errno == EWOULDBLOCK);
    else printf("neither %d", errno == ENOTTY);
}
"""


def test_a_c_program_uses_the_extra_ioctls(dev, tmp_path):
    output("cc", "-I", fusetty.get_include(), "-o", tmp_path / "old", "-xc", "-", input=C_PROGRAM)
    said = [
        output(tmp_path / "old", dev.add_port(profile=name)) for name in ("minix", "hpux", "linux")
    ]
    assert said == ["erase 8 echo 1", "would block 1", "neither 1"]


def test_status(dev, tty):
    os.write(tty(dev["tty03"], "1200 7E1"), b"x")
    until(lambda: dev["tty03"].status()["counters"]["tx"])
    dev["tty02"].unplug()
    rows = [" ".join(row.split()) for row in output(*FUSETTY, "status", dev.path).splitlines()]
    assert rows[3] == "tty02 ideal - loopback plug unplugged - 0 0 0 -"
    assert "tty03 ideal - far end is ctl/tty03/ 1200 7E1 DTR RTS DCD DSR CTS 1 0 0 " in rows[4]
    assert rows[4].endswith(f"({os.getpid()})")


ASCII = {**os.environ, "LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}


def test_an_ascii_locale_gets_escapes(dev, tmp_path):
    (tmp_path / "t").write_text('{"time": 1, "event": "note", "value": "21 °C"}', "utf-8")
    assert r"21 \xb0C" in output(*FUSETTY, "trace", "--load", tmp_path / "t", env=ASCII)
    with pytest.raises(fusetty.Error, match="en dash"):
        dev.add_port(settings="\u2013echo")
    assert r"\u2013echo" in output(*FUSETTY, "status", "--log", dev.path, env=ASCII)
    assert is_one_line_error(run(*FUSETTY, "stty", "\u2013echo", env=ASCII), "en dash")


def test_a_format_is_spelled_the_same_everywhere(dev):
    port = dev.add_port(settings="4800,e,7,2")
    assert port.status()["settings"]["format"] == "4800 7E2"
    output(*FUSETTY, "stty", "-F", port, "B57600", "8-O-1")
    (dev.path / "ctl" / port.name / "format").write_text("115200n8\n")
    (dev.path / "ctl" / port.name / "faults").write_text("drop-rate=1%\n")
    status = port.status()
    assert (status["settings"]["format"], status["format"]) == ("57600 8O1", "115200 8N1")
    assert status["faults"]["drop_rate"] == 0.01


@pytest.mark.timeout(180)  # doctor starts a dozen programs
def test_doctor_passes_here():
    lines = output(*FUSETTY, "doctor", timeout=170).splitlines()
    assert [line.split()[:2] for line in lines if not line.startswith("note")] == [
        ["ok", name]
        for name in ("FUSE", "ptrace", "FIONREAD", "seccomp", "namespaces", "discovery")
    ]


class TestStty:
    @pytest.fixture
    def ours(self, dev, capsys):
        def stty(words):
            code = main(["stty", "-F", dev["tty00"].path, *shlex.split(words)])
            said = capsys.readouterr()
            return said.out if code == 0 else said.err

        return stty

    def test_every_word_of_gnu_stty_does_the_same(self, dev, ours):
        extras = {"loblk", "onoeot", "pendin", "defecho"}
        words = [word for word in MODES if word not in extras] + [*COMBINATIONS]
        words += [f"-{word}" for word in words if word in MODES and MODES[word].is_flag]
        words += [word for word in SYNONYMS if word not in ("columns", "flush")]
        words += ["intr ^a", "quit q", "erase 0x10", "kill 017", "eof 200", "eol ^?", "susp undef"]
        words += ["min 7 time 3", "57600", "134.5", "line 2"]
        theirs = ["stty", "-F", dev["tty01"].path]
        starts = [
            "sane -parenb cs8 9600",
            "raw -echo iutf8 ixany cs6 parenb parodd olcuc xcase erase x kill y",
        ]
        for start in starts:
            for word in words:
                assert ours(f"{start} {word}") == ""
                output(*theirs, *start.split(), *word.split())
                assert ours("-g") == output(*theirs, "-g"), word

    @pytest.mark.parametrize("words", ["", "raw -echo intr ^a", "cs7 tab3 eol 0xe1"])
    def test_it_prints_as_gnu_stty_does(self, dev, ours, words):
        ours(words)
        theirs = ["stty", "-F", dev["tty00"].path]
        assert ours("") == output(*theirs)
        assert set(output(*theirs, "-a").split()) <= set(ours("-a").split())

    def test_the_saved_form_restores_custom_speeds_and_extras(self, ours):
        ours("31250 7E2 onoeot loblk defecho pendin dsusp ^Y status ^T")
        saved, shown = ours("-g"), ours("-a")
        ours("sane 9600 8N1 -loblk dsusp undef")
        ours(saved)
        assert ours("-a") == shown
        assert {"31250", "onoeot", "loblk", "defecho", "pendin", "^Y;", "^T;"} <= set(shown.split())

    def test_window_and_modem_lines(self, dev, ours):
        assert ours("rows 30 columns 100 size") == "30 100\n"
        assert ours("-hupcl -rts lines") == "dtr -rts -dcd -dsr -cts -ri\n"
        assert (dev["tty01"].dcd, dev["tty01"].cts) == (True, False)

    @pytest.mark.parametrize(
        ("words", "phrase"),
        [
            ("-echo -parenbb", "did you mean parenb?"),
            ("\u2013echo", "en dash"),
            ("9600,9,N,1", "5 to 8 data bits"),
            ("intr", "needs a value"),
            ("min 256", "from 0 to 255"),
            ("99999999", "from 0 to 20000000"),
            ("1:2:3", "stty -g"),
            ("-a raw", "do not go together"),
        ],
    )
    def test_a_wrong_word_changes_nothing(self, ours, words, phrase):
        before = ours("-g")
        said = ours(words)
        assert (phrase in said, said.count("\n"), ours("-g")) == (True, 1, before)

    def test_it_says_what_the_terminal_did_not_take(self, dev):
        done = run(*FUSETTY, "stty", "-F", dev.add_port(profile="coherent"), "115200")
        assert is_one_line_error(done, "did not take ospeed 115200")
