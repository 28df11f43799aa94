"""Choosing what a job needs to see, and setting that up."""

import json
import os
import threading
from pathlib import Path

from fusetty.client.ptrace_proxy import share_rights
from fusetty.errors import Error
from fusetty.host import launcher
from fusetty.host.log import ignoring
from fusetty.run.calls import credentials
from fusetty.run.calls.watches import Watch
from fusetty.run.discovery import namespace
from fusetty.run.discovery.host_ports import HostPorts
from fusetty.run.discovery.locks import Locks
from fusetty.run.discovery.machine import Machine
from fusetty.run.discovery.remounts import Remounts
from fusetty.run.discovery.service import Service
from fusetty.run.discovery.stream import Stream
from fusetty.run.job import Job, complain

_UMASK = 0o022


class View:
    """Make it while the process has one thread, and start it once the command has been forked."""

    def __init__(self, job: Job) -> None:
        self._remounts = Remounts(job.directory) if job.directory and not job.private else None
        stream = None
        if job.directory:
            with ignoring(PermissionError, FileNotFoundError):  # another's, or older
                stream = Stream(job.directory)
        self._locks = Locks(job.directory, job.aliases)
        umask = os.umask(_UMASK)
        try:
            self._machine = _make_machine(job, stream, self._locks)
        finally:
            os.umask(umask)
        if stream and not self._machine:
            stream.close()
        namespace.withhold_capabilities()
        self.verbs = Service(self._machine).verbs()

    def watches(self) -> list[Watch]:
        """The command's system calls that have to be answered in our namespaces."""
        of_machine = self._machine.watches() if self._machine else []
        return [*credentials.watches(namespace.TRUE_GROUPS), *of_machine]

    def start(self) -> None:
        """Follow the mount and the host."""
        os.umask(_UMASK)
        if self._machine:
            self._machine.start()
        if self._remounts:
            threading.Thread(target=self._remounts.follow, args=(self._use,), daemon=True).start()

    def _use(self, directory: Path, server: int) -> None:
        share_rights(directory, server)
        self._locks.share()
        if self._machine:
            self._machine.show(directory)


def _make_machine(job: Job, stream: Stream | None, locks: Locks) -> Machine | None:
    devices = stream.names_at_first() if stream else {}
    aliases = _aliases(job, devices)
    # Our master with the name of one of the host's slaves would lead to a stranger's terminal.
    ptys = job.ptys or any(node.name == "ptmx" for node in aliases.values())
    aliases.pop("ptmx", None)
    with_adapters = bool(job.dev or job.hide_ports or devices)
    if with_adapters:
        namespace.require(with_adapters=True)
    elif stream and _may_gain_ports(job) and namespace.is_allowed(with_adapters=True):
        with_adapters = True
    elif aliases or ptys:
        namespace.require(with_adapters=False)
    elif not (job.tty and _may_replace_tty(job.tty)):
        return None
    ptys_of, tty_of = (job.directory if wanted else None for wanted in (ptys, ptys or job.tty))
    # The launcher above us shows the mounts that are made below it, and keeps their lock files.
    inherits_locks = stream and _may_gain_ports(job) and launcher.ask("shows_adapters")
    hidden = HostPorts(of_every_kind=job.hide_ports)
    if aliases or ((with_adapters or ptys) and not inherits_locks):
        machine = Machine(aliases, ptys_of, tty_of, with_adapters, locks.cover)
    else:
        machine = Machine(aliases, ptys_of, tty_of, with_adapters)
    if job.dev or job.hide_ports:
        machine.host.hide(hidden)
    if stream:
        machine.take(stream)
    return machine


def _may_replace_tty(name: str) -> bool:
    try:
        namespace.require(with_adapters=False)
    except Error as error:
        complain(f"/dev/tty will not lead to {name}: {error}")
        return False
    return True


def _may_gain_ports(job: Job) -> bool:
    """Only a mount that a program has made with fusetty.mount() does."""
    if job.private or not job.directory:
        return False
    return bool(json.loads((job.directory / "ctl/.server").read_text()).get("owner"))


def _aliases(job: Job, devices: dict[str, str]) -> dict[str, Path]:
    """Names below /dev, with the nodes that they lead to."""
    if not (directory := job.directory):
        return {}
    for given in [*job.aliases.values(), *filter(None, [job.tty])]:
        if not _is_node(directory, given):
            raise Error(f"the mount has no node {given}; 'fusetty status' lists its ports")
    aliases = {name: Path(os.path.normpath(directory / node)) for name, node in job.aliases.items()}
    for name, node in list(aliases.items()):
        first = name.partition("/")[0]
        if first == "pts" or (first == "ptmx" and (name, node) != ("ptmx", directory / "ptmx")):
            raise Error(f"an alias at /dev/{name} would mix up masters and slaves; use --ptys")
        if any(other.startswith(f"{name}/") for other in aliases):
            raise Error(f"/dev/{name} cannot be both an alias and a directory; rename one")
        for taken, port in devices.items():
            if (name, node) == (taken, directory / port):
                del aliases[name]
            elif f"{name}/".startswith(f"{taken}/") or taken.startswith(f"{name}/"):
                raise Error(f"/dev/{taken} is the adapter of {port}; choose another alias")
    return aliases


def _is_node(directory: Path, name: str) -> bool:
    """A port that is unplugged counts."""
    node = directory / name
    return (node.exists() and not node.is_dir()) or (directory / "ctl" / name / "event").exists()
