"""Whole USB devices, a user's own links, and the group dialout."""

import grp
from functools import partial
from pathlib import Path

import pytest

from fusetty.errors import Error
from tests.mounted.run.discovery.test_pytest import PYTEST, passes
from tests.mounted.server.test_permissions import as_nobody  # noqa: F401
from tests.mounted.server.test_permissions import pytestmark as needs_root
from tests.mounted.tools import FUSETTY, is_one_line_error, output, run

HERE = Path(__file__).parent
RUN = [*FUSETTY, "run"]
DIALOUT = grp.getgrnam("dialout").gr_gid


@pytest.mark.heavy
@pytest.mark.timeout(240)
def test_all_of_it():
    passes(*PYTEST, "--fusetty-dev", HERE / "inside_usb.py")


@pytest.mark.heavy
@needs_root
@pytest.mark.timeout(240)
def test_all_of_it_for_a_user_who_is_not_root(as_nobody, monkeypatch):  # noqa: F811
    monkeypatch.setattr(f"{as_nobody.__module__}.output", partial(output, timeout=200))
    script = """
    mkdir -p tests/mounted/run/discovery; printf %s "$1" > inside_usb.py
    printf %s "$2" > tests/mounted/run/discovery/finders.py
    python -m pytest -q -p no:hypothesispytest --fusetty-dev inside_usb.py >&2; id -u"""
    sources = [(HERE / name).read_text() for name in ("inside_usb.py", "finders.py")]
    assert as_nobody(script, *sources) == "65534\n"


@needs_root
@pytest.mark.parametrize("options", ["--adapter ftdi", "--alias ttyX=tty00"])
def test_a_user_keeps_its_groups(as_nobody, options):  # noqa: F811
    inside = "id -Gn; unshare -r id -G; python -c 'import os; print(os.getgroups())'"
    script = f'fusetty run {options} -- sh -c "$1"'
    shown = as_nobody(script, inside, groups=[5, DIALOUT]).splitlines()
    assert shown == ["nogroup tty dialout", "0 65534", f"[5, {DIALOUT}]"]


@needs_root
def test_a_user_in_dialout_finds_the_port_as_on_linux(as_nobody):  # noqa: F811
    inside = "stat -c '%A %U:%G' /dev/ttyUSB0; echo hi > /dev/ttyUSB0; ! chgrp dialout /dev/ttyUSB0"
    shown = as_nobody('fusetty run --adapter ftdi -- sh -ec "$1"', inside, groups=[DIALOUT])
    assert shown == "crw-rw---- root:dialout\n"


@needs_root
@pytest.mark.parametrize(("groups", "may"), [("--clear-groups", False), ("--groups=dialout", True)])
def test_the_group_decides_when_roots_command_changes_user(groups, may):
    user = ["setpriv", "--reuid=65534", "--regid=65534", groups]
    done = run(*RUN, "--adapter", "ftdi", "--", *user, "stty", "-F", "/dev/ttyUSB0", "speed")
    assert (done.stdout, "Permission denied" in done.stderr) == ("9600\n" * may, not may)


@pytest.mark.heavy
def test_an_alias_of_an_adapter_is_a_link_of_udevs():
    script = """
    readlink /dev/gps "/dev/my port"; udevadm info -q symlink /dev/gps | tr ' ' '\\n' | grep -v /
    exec 3< /dev/gps; printf 'unplug\\nplug' > $FUSETTY_DIR/ctl/tty03/event; readlink /dev/gps"""
    aliases = ["--alias", "gps=tty03", "--alias", "my port=tty03"]
    shown = output(*RUN, "--adapter", "ftdi", *aliases, "--", "sh", "-ec", script)
    assert shown.split() == ["ttyUSB3", "ttyUSB3", "gps", "ttyUSB4"]


def test_an_alias_may_not_take_a_links_name(tmp_path):
    (config := tmp_path / "c.toml").write_text('[ports.a]\nlinks = ["my/gps"]\n[ports.b]')
    for alias in ("my/gps=b", "my=b", "my/gps/1=b"):
        done = run(*RUN, "--adapter", "ftdi", "--config", config, "--alias", alias, "--", "true")
        assert is_one_line_error(done, "/dev/my/gps", "choose another alias")


def test_a_sandbox_can_still_mount_a_proc_of_its_own():
    output(*RUN, "--adapter", "ftdi", "--", "unshare", "-rpf", "--mount-proc", "true")


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"links": "gps"}, "write a list"),
        ({"links": ["../gps"]}, "leaves /dev"),
        ({"links": ["\udcff"]}, "not UTF-8"),
        ({"properties": {"A": "1\n2"}}, "A holds"),
        ({"group": "no-such-group"}, "has no group"),
        ({"mode": 660}, "is not a file mode"),
    ],
)
def test_add_port_names_a_mistake(dev, keys, cause):
    with pytest.raises(Error, match=cause):
        dev.add_port(adapter="ftdi", **keys)
