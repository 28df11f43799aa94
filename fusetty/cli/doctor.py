"""Check that this machine has what fusetty needs, by trying each thing on a temporary mount."""

import contextlib
import os
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor

from fusetty.cli import probes
from fusetty.cli.common import Parser
from fusetty.client.servers import start_server, stop_server
from fusetty.errors import Error
from fusetty.host import mounts, obstacles
from fusetty.host.children import python_module
from fusetty.host.kernel import kernel_version
from fusetty.model.config.options import Options, absolute
from fusetty.model.text import printable

_PATIENCE = 60  # seconds for each probe
_KERNEL_NOTES = {  # what is so before each version
    (5, 16): "any close of a node waits for a blocked write on it, so subprocess.run can hang "
    "while another thread's write waits for CTS; write with O_NONBLOCK, or use a newer kernel",
    (6, 2): "a write behind a blocked write cannot be interrupted, and waits even with O_NONBLOCK",
}
_WITHOUT_RIGHTS = (
    "outside 'fusetty run' and 'pytest --fusetty-dev', tcgetattr can get EPERM, stat can show "
    "regular files, and reads may not restart"
)
_UNDER_RUN = {  # each check's probe, and its options for `fusetty run`
    "seccomp (fusetty run)": ("launched",),
    "namespaces (--tty, --alias, --ptys)": (
        "private_dev",
        f"--alias={probes.ALIAS}=tty03",
        "--ptys",
    ),
    "discovery (a private /sys and udev)": ("discovery", "--dev", "--no-mount"),
}


def main(arguments: list[str]) -> int:
    """Print a line for each check, and return 1 if any failed."""
    Parser("doctor", __doc__).parse_args(arguments)
    notes = kernel_notes(kernel_version())
    with contextlib.ExitStack() as cleanup:
        try:
            directory = _mount(cleanup)
        except Error as error:
            if _fuse(None):
                _report("FUSE", _why_nothing_mounts(error))
                return 1
            directory = None
            notes.append(
                "only 'fusetty run' and 'pytest --fusetty-dev' can mount here, in a user "
                f"namespace. For 'fusetty mount' and plain pytest: {_why_not_plainly(error)}"
            )
        with ThreadPoolExecutor(len(_ON_A_MOUNT) + len(_UNDER_RUN)) as threads:
            checks = {name: threads.submit(check, directory) for name, check in _ON_A_MOUNT.items()}
            for name, words in _UNDER_RUN.items():
                checks[name] = threads.submit(_probe, None, *words)
            problems = [_report(name, check.result()) for name, check in checks.items()]
    _, tracing, _, launcher, *namespaces = problems
    for note in (*notes, *([_other_users_note()] if directory else [])):
        print(f"note    {note}")
    found = [
        *(obstacles.to_tracing() if tracing or launcher else ()),
        *(obstacles.to_namespaces() if any(namespaces) else ()),
    ]
    if found:
        print(f"remedy  {obstacles.explain(found)}")
    return int(any(problems))


def kernel_notes(running: tuple[int, ...]) -> list[str]:
    """What a kernel of this version lacks."""
    return [
        f"before Linux {major}.{minor}, {note}"
        for (major, minor), note in _KERNEL_NOTES.items()
        if running < (major, minor)
    ]


def _mount(cleanup: contextlib.ExitStack) -> str:
    directory = absolute(tempfile.mkdtemp(prefix="fusetty-"))
    options = Options(directory, owner=os.getpid(), temporary=True)
    cleanup.callback(stop_server, start_server(options), options)
    return str(directory)


def _probe(directory: str | None, name: str, *options: str) -> str:
    """Run it on that mount, or else under `fusetty run`. Return its problem, if it has one."""
    command = python_module(probes.__name__, name)
    environment = {key: value for key, value in os.environ.items() if key != "FUSETTY_DIR"}
    if directory:
        environment["FUSETTY_DIR"] = directory
    else:
        command = python_module("fusetty", "run", *options, "--", *command)
    try:
        done = subprocess.run(
            command,
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_PATIENCE,
        )
    except subprocess.TimeoutExpired:
        return f"it had not ended after {_PATIENCE} s"
    said = os.fsdecode(done.stderr).strip().splitlines()
    ours = [line.removeprefix("fusetty run: ") for line in said if line.startswith("fusetty run: ")]
    if done.returncode:
        return printable([*ours, *said[-1:], f"it ended with status {done.returncode}"][0])
    return printable("; ".join(ours))  # a warning means that something will not work


def _report(name: str, problem: str) -> str:
    print(f"FAILED  {name}: {problem}" if problem else f"ok      {name}", flush=True)
    return problem


def _fuse(directory: str | None) -> str:
    return _probe(directory, "fuse")


def _tracing(directory: str | None) -> str:
    problem = _probe(directory, "tracing")
    return problem and f"the server may not trace other programs ({problem}); {_WITHOUT_RIGHTS}"


def _fionread(directory: str | None) -> str:
    problem = _probe(directory, "fionread")
    return problem and f"{problem}, so in_waiting is wrong; use a stock Linux kernel"


_ON_A_MOUNT = {"FUSE": _fuse, "ptrace rights": _tracing, "FIONREAD": _fionread}


def _why_not_plainly(error: Error) -> str:
    return obstacles.explain(obstacles.to_fusermount()) or str(error)


def _why_nothing_mounts(error: Error) -> str:
    """No other check can run, so this also names what they would have found."""
    found = [*obstacles.to_the_fuse_device(), *obstacles.to_any_mount()]
    of_namespaces = list(obstacles.to_namespaces())
    if of_namespaces and mounts.needs_user_namespace():
        found += [each for each in obstacles.to_fusermount() if not each.option]
    if not found:
        return str(error).removesuffix("; 'fusetty doctor' may help")
    return obstacles.explain([*found, *of_namespaces, *obstacles.to_tracing()])


def _other_users_note() -> str:
    remedy = "mount with --allow-other and 'chmod 666' the node"
    if os.geteuid():
        remedy = f"put user_allow_other in /etc/fuse.conf, {remedy}"
    return f"cu and gpsd drop root, and then cannot open a node; for any other user, {remedy}"
