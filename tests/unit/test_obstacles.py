"""The remedies for hosts that we cannot make here: AppArmor, Yama, and several faults at once."""

import pytest

from fusetty.host import capabilities, obstacles

APPARMOR = "/proc/self/attr/apparmor/current"
YAMA = "/proc/sys/kernel/yama/ptrace_scope"


@pytest.fixture
def remedy(monkeypatch):
    """What a process with no capabilities is told on a host whose /proc has these files."""

    def explain(files, *, uid, in_container):
        monkeypatch.setattr(obstacles, "_read", lambda path: files.get(str(path), ""))
        monkeypatch.setattr(obstacles, "is_filtered", lambda *call: False)
        monkeypatch.setattr(obstacles, "in_container", lambda: in_container)
        monkeypatch.setattr(capabilities, "own_status", lambda _: capabilities.Capability.SETFCAP)
        monkeypatch.setattr(obstacles.os, "geteuid", lambda: uid)
        return obstacles.explain([*obstacles.to_namespaces(), *obstacles.to_tracing()])

    return explain


def test_docker_on_ubuntu(remedy):
    said = remedy({APPARMOR: "docker-default (enforce)", YAMA: "1"}, uid=0, in_container=True)
    assert said == (
        "the AppArmor profile docker-default confines this process, and Yama's ptrace_scope is 1; "
        "start the container with --security-opt apparmor=unconfined --cap-add SYS_PTRACE"
    )


def test_every_setting_is_named_and_no_container_option_outside_one(remedy):
    files = {"/proc/sys/kernel/apparmor_restrict_unprivileged_userns": "1", YAMA: "1"}
    assert remedy(files, uid=1000, in_container=False).endswith(
        "; as root, run 'sysctl kernel.apparmor_restrict_unprivileged_userns=0' "
        "and 'sysctl kernel.yama.ptrace_scope=0'"
    )


@pytest.mark.parametrize("label", ["unconfined", "docker-default (complain)", "kernel"])
def test_a_label_that_forbids_nothing_is_not_blamed(remedy, label):
    assert remedy({APPARMOR: label, YAMA: "0"}, uid=0, in_container=True) == ""
