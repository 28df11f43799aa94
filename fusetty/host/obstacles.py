"""What on this host stands in the way of a mount, a namespace or ptrace, and what removes it.

Each function finds every obstacle of its kind, so that an error can give the whole remedy at once.
A finding explains a failure. It does not always foretell one: an AppArmor profile may allow us.
"""

import contextlib
import os
import pwd
import shutil
import stat
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from fusetty.host import capabilities
from fusetty.host.capabilities import Capability
from fusetty.host.kernel import is_filtered

_NEW_USERS = 0x10000000
# The settings that forbid namespaces, with the value that does so and one that does not.
_SWITCHES = (
    ("kernel.apparmor_restrict_unprivileged_userns", "1", "0"),
    ("kernel.unprivileged_userns_clone", "0", "1"),
    ("user.max_user_namespaces", "0", "15000"),
    ("user.max_mnt_namespaces", "0", "15000"),
    ("user.max_net_namespaces", "0", "15000"),
)


class Obstacle(NamedTuple):
    """A cause, and its remedy in one of three forms."""

    cause: str
    option: str = ""  # of `docker run` and `podman run`
    command: str = ""  # for root, on the host
    advice: str = ""


def explain(obstacles: Iterable[Obstacle]) -> str:
    """One line: all the causes, and then all the remedies."""
    found = list(dict.fromkeys(obstacles))
    options = " ".join(dict.fromkeys(each.option for each in found if each.option))
    commands = " and ".join(dict.fromkeys(f"'{each.command}'" for each in found if each.command))
    who = "as root on the host" if in_container() else "as root"
    parts = [
        ", and ".join(each.cause for each in found),
        options and f"start the container with {options}",
        commands and f"{who}, run {commands}",
        *(each.advice for each in found),
    ]
    return "; ".join(filter(None, parts))


def in_container() -> bool:
    """Whether Docker, podman, Kubernetes or their like seems to have started us."""
    return any(map(os.path.exists, ("/.dockerenv", "/run/.containerenv"))) or any(
        name in os.environ for name in ("container", "KUBERNETES_SERVICE_HOST")
    )


def to_the_fuse_device() -> Iterator[Obstacle]:
    """What keeps us from opening /dev/fuse. No kind of mount can do without that."""
    if not os.path.exists("/dev/fuse") or not stat.S_ISCHR(os.stat("/dev/fuse").st_mode):
        cause = "there is no /dev/fuse device"
        if "fuse" in _read("/proc/filesystems").split():
            yield _either(cause, "--device /dev/fuse", "mknod -m 666 /dev/fuse c 10 229")
        else:
            yield Obstacle(cause, "--device /dev/fuse" * in_container(), "modprobe fuse")
    elif not os.access("/dev/fuse", os.R_OK | os.W_OK):
        if os.stat("/dev/fuse").st_mode & stat.S_IWOTH:  # so a device cgroup forbids it
            yield Obstacle("this container may not open /dev/fuse", "--device /dev/fuse")
        else:
            yield Obstacle("this user may not open /dev/fuse", command="chmod 666 /dev/fuse")


def to_fusermount() -> Iterator[Obstacle]:
    """What keeps fusermount3 from mounting for us. With CAP_SYS_ADMIN we do not need it."""
    if capabilities.has(Capability.SYS_ADMIN):
        return
    if not capabilities.bounding_set() & Capability.SYS_ADMIN:
        advice = "run it outside the sandbox that took that away"
        yield _either("nothing here may have CAP_SYS_ADMIN", "--cap-add SYS_ADMIN", advice=advice)
    if not (helper := shutil.which("fusermount3")):
        yield Obstacle("fusermount3 is not installed", advice="install the fuse3 package")
    if not os.geteuid():
        return
    if helper and capabilities.own_status("NoNewPrivs"):
        yield Obstacle("no_new_privs is set", advice="allow set-id programs such as fusermount3")
    elif helper and not os.stat(helper).st_mode & stat.S_ISUID:
        yield Obstacle("fusermount3 is not set-uid", advice=f"as root, run 'chmod u+s {helper}'")
    try:
        pwd.getpwuid(uid := os.getuid())
    except KeyError:
        advice = f"add one, as with 'useradd --uid {uid} tester'"
        yield Obstacle(f"uid {uid} has no passwd entry, which fusermount3 needs", advice=advice)
    if not os.path.exists("/etc/mtab"):
        advice = "as root, run 'ln -s /proc/self/mounts /etc/mtab'"
        yield Obstacle("there is no /etc/mtab, which fusermount3 needs to unmount", advice=advice)


def to_any_mount() -> Iterator[Obstacle]:
    """The AppArmor profiles of Docker and podman forbid mounts, whatever the capabilities."""
    label = _read("/proc/self/attr/apparmor/current") or _read("/proc/self/attr/current")
    if label.endswith(" (enforce)"):
        cause = f"the AppArmor profile {label.removesuffix(' (enforce)')} confines this process"
        yield _either(cause, "--security-opt apparmor=unconfined", advice="allow it to mount")


def to_namespaces() -> Iterator[Obstacle]:
    """What keeps us from making namespaces, and from mounting in them."""
    is_admin = capabilities.has(Capability.SYS_ADMIN)
    switches = [
        Obstacle(f"{name} is {forbids}", command=f"sysctl {name}={allows}")
        for name, forbids, allows in _SWITCHES
        if _read(Path("/proc/sys", *name.split("."))) == forbids
        and not (is_admin and name.startswith("kernel."))
    ]
    if is_filtered("unshare", _NEW_USERS | 1):
        # Docker's own filter allows unshare and mount to a container that has the capability.
        could_be_admin = capabilities.bounding_set() & Capability.SYS_ADMIN
        option = "--security-opt seccomp=unconfined" if could_be_admin else "--cap-add SYS_ADMIN"
        yield _either("a seccomp filter forbids unshare", option, advice="allow that call")
    if not os.geteuid() and not capabilities.has(Capability.SETFCAP):
        cause = "root needs CAP_SETFCAP to stay root in a user namespace"
        yield _either(cause, "--cap-add SETFCAP", advice="run it as another user")
    yield from switches
    yield from to_any_mount()


def to_tracing() -> Iterator[Obstacle]:
    """What keeps a server from tracing programs of its own user that are not its descendants."""
    scope = int(_read("/proc/sys/kernel/yama/ptrace_scope") or 0)
    cause = f"Yama's ptrace_scope is {scope}"
    if scope == 3:
        yield Obstacle(cause, advice="only a reboot can lower it")
    elif scope and not capabilities.has(Capability.SYS_PTRACE):
        if in_container() and not os.geteuid():
            yield Obstacle(cause, "--cap-add SYS_PTRACE")
        else:
            yield Obstacle(cause, command="sysctl kernel.yama.ptrace_scope=0")


def _either(cause: str, option: str, command: str = "", advice: str = "") -> Obstacle:
    """The remedy is the option in a container, and the command or the advice elsewhere."""
    return Obstacle(cause, option) if in_container() else Obstacle(cause, "", command, advice)


def _read(path: str | Path) -> str:
    with contextlib.suppress(OSError, ValueError):
        return Path(path).read_text().strip("\n\0")
    return ""
