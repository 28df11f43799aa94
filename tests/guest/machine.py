"""Running a command on Debian's kernel, in QEMU.

The guest sees the host's files, and its changes to them end with it. It has no network. Yama's
ptrace_scope is 1, udev runs, and these ports have Linux's own drivers:

    ttyS1 <-> ttyS2      8250; the cable carries data only
    ttyUSB0 <-> ttyS3    ftdi_sio
    ttyACM0 <-> ttyGS0   cdc_acm, against the kernel's gadget

The arm64 guest has none of those ports, and no udev. It runs Debian's arm64 programs, which
arm64.py lists. The checkout and the current directory are in their places there, and the host's
other files are in /host.

A guest can judge what a call returns, but not how long a real port would take.
"""

import compileall
import os
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import mount
from tests.guest import arm64
from tests.guest.image import image

ROOT = Path(__file__).resolve().parents[2]
_SIGN = "fusetty_guest=1"
# QEMU translates code for one address, so with ASLR it would do that anew for every process.
_FASTER = "norandmaps mitigations=off init_on_alloc=0"
_PASSED_ON = ("FUSETTY_TEST_", "FUSETTY_LOG")
_TOOLS = {  # the programs that each guest needs on the host, and their Debian packages
    "amd64": {"depmod": "kmod", "qemu-system-x86_64": "qemu-system-x86"},
    "arm64": {"depmod": "kmod", "qemu-system-aarch64": "qemu-system-arm", **arm64.TOOLS},
}
_AS_USER = ["setpriv", "--reuid=4000", "--regid=4000", "--groups=dialout"]


def in_guest():
    return _SIGN in Path("/proc/cmdline").read_text().split()


def run(command, *, as_root=False, seconds, kernel="default", architecture="amd64"):
    """Return the command's exit status. Its output is ours."""
    if (machine := os.uname().machine) != "x86_64":
        sys.exit(f"guest: only an x86-64 host is set up, not {machine}")
    is_arm = architecture == "arm64"
    mount.install_packages(_missing(_TOOLS[architecture]))
    boot = image(kernel, architecture)
    compileall.compile_dir(ROOT / "fusetty", quiet=1)  # or each server there would, slowly
    with tempfile.TemporaryDirectory(prefix="guest-") as job:
        for script in ("session", "two-ports"):
            shutil.copy(Path(__file__).with_name(script), job)
        setup = arm64.setup(ROOT) if is_arm else Path(__file__).with_name("ports").read_text()
        Path(job, "setup").write_text(setup)
        Path(job, "command").write_text(_script(command, as_root, architecture))
        _run_qemu(_qemu(boot, job, is_arm), seconds)
        if not (status := Path(job, "status")).exists():
            sys.exit("\nguest: it stopped before the command ended; see its output above")
        return int(status.read_text())


def python(architecture):
    """The interpreter that runs the tests in that guest."""
    return arm64.PYTHON if architecture == "arm64" else sys.executable


def _missing(tools):
    search = f"{os.environ.get('PATH', os.defpath)}:/usr/sbin:/sbin"
    return [package for name, package in tools.items() if not shutil.which(name, path=search)]


def _run_qemu(command, seconds):
    """With -icount, QEMU 7.2 now and then forgets to wake an idle guest. SIGALRM reminds it."""

    def block_alarm():  # QEMU takes it through a signalfd, once it has made one
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGALRM})

    deadline = time.monotonic() + seconds
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, preexec_fn=block_alarm) as qemu:
        try:
            while qemu.poll() is None:
                if time.monotonic() > deadline:
                    sys.exit(f"\nguest: it was still running after {seconds} s, and was stopped")
                qemu.send_signal(signal.SIGALRM)
                time.sleep(0.05)
        finally:
            qemu.kill()


def _script(command, as_root, architecture):
    interpreter = (sys.base_prefix, sys.prefix) if architecture == "amd64" else ()
    needed = {Path(path).resolve() for path in (*interpreter, ROOT, Path.cwd())}
    closed = {up for path in needed for up in (path, *path.parents) if ~up.stat().st_mode & 5}
    programs = Path(python(architecture)).parent
    environment = {
        "PATH": f"{programs}:/usr/local/bin:/usr/bin:/bin:/usr/sbin:/sbin",
        "HOME": "/guest/home",
        "HYPOTHESIS_STORAGE_DIRECTORY": "/guest/home",
        "TMPDIR": "/guest/tmp",
        "LANG": "C.UTF-8",
        "PYTHONUNBUFFERED": "1",
        **{name: value for name, value in os.environ.items() if name.startswith(_PASSED_ON)},
    }
    words = ["setsid", "--wait", *([] if as_root else _AS_USER), "env", "-i"]
    words += [f"{name}={value}" for name, value in environment.items()]
    lines = [["chmod", "a+rx", "/", *closed], ["cd", Path.cwd()], ["exec", *words, *command]]
    return "".join(shlex.join(map(str, line)) + "\n" for line in lines)


def _qemu(boot, job, is_arm):
    console = "ttyAMA0" if is_arm else "ttyS0"
    share = "security_model=none,multidevs=remap"
    return [
        *(_arm_machine() if is_arm else _pc(job)),
        *("-m", "2048", "-nodefaults", "-no-reboot"),
        *("-icount", "shift=0"),  # its clock counts its work, so time limits hold on any host
        *("-display", "none", "-kernel", boot / "kernel", "-initrd", boot / "initrd"),
        *("-append", f"console={console} quiet loglevel=1 panic=-1 {_FASTER} {_SIGN}"),
        *("-virtfs", f"local,path=/,mount_tag=host,readonly=on,{share}"),
        *("-virtfs", f"local,path={job},mount_tag=job,{share}"),
    ]


def _arm_machine():
    return [
        *("qemu-system-aarch64", "-machine", "virt", "-serial", "stdio"),
        *("-cpu", "cortex-a72"),  # a Raspberry Pi 4's
        *("-drive", f"file={arm64.disk()},format=raw,if=virtio,snapshot=on"),
    ]


def _pc(job):
    return [
        "qemu-system-x86_64",
        *("-chardev", f"socket,id=s1,path={job}/a,server=on,wait=off"),
        *("-chardev", f"socket,id=s2,path={job}/a"),
        *("-chardev", f"socket,id=s3,path={job}/b,server=on,wait=off"),
        *("-chardev", f"socket,id=usb,path={job}/b"),
        *("-serial", "stdio", "-serial", "chardev:s1", "-serial", "chardev:s2"),
        *("-serial", "chardev:s3", "-device", "qemu-xhci", "-device", "usb-serial,chardev=usb"),
    ]
