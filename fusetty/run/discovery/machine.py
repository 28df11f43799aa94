"""Keeping a private /dev, /sys and udev in step with the mounts that they show."""

import errno
import logging
import os
import threading
from collections.abc import Callable, Mapping
from pathlib import Path

from fusetty.host.log import ignored, ignoring
from fusetty.model.adapters import ADAPTERS
from fusetty.run.calls.watches import Watch
from fusetty.run.discovery import calls, driver_files, namespace
from fusetty.run.discovery.adapters import Adapters, Key
from fusetty.run.discovery.cover import Cover
from fusetty.run.discovery.dev import Dev
from fusetty.run.discovery.host import Host
from fusetty.run.discovery.host_ports import HostPorts
from fusetty.run.discovery.registry import Registry
from fusetty.run.discovery.stream import Change, Stream

log = logging.getLogger(__name__)

_PATIENCE = 5  # seconds


class Machine:
    """Making one puts this process, which must have one thread, in new namespaces."""

    def __init__(
        self,
        aliases: Mapping[str, Path],
        ptys_of: Path | None,
        tty_of: Path | None,
        with_adapters: bool,
        more_covers: Callable[[Dev], list[Cover]] = lambda dev: [],
    ) -> None:
        namespace.enter()
        self._lock, self._showing = threading.RLock(), threading.Lock()
        self._dev = Dev(ptys_of, tty_of)
        registry = Registry(self._dev) if with_adapters else None
        self.network = registry.network if registry else None
        self._adapters = Adapters(registry, aliases) if registry else None
        covers = [self._dev.cover, *(registry.covers if registry else []), *more_covers(self._dev)]
        self.host = Host(covers, self.network, self._lock)
        self._aliases, self._linked = aliases, set[str]()
        self._ports: dict[Key, set[str]] = {}  # of each device, those that are there
        self._streams: dict[Path, Stream] = {}
        self._followers: dict[Path, threading.Thread] = {}
        for name, node in aliases.items():
            self._dev.cover.claim(name)
            self._set_aliases(node, node.exists())
        with ignoring(OSError):
            if Path.cwd().parts[1:2] in (("dev",), ("run",), ("sys",)):
                os.chdir(Path.cwd())  # or it would stay beneath the cover

    def watches(self) -> list[Watch]:
        """The command's system calls that have to be answered in these namespaces."""
        return calls.watches(self.network) if self.network else []

    def take(self, stream: Stream) -> None:
        """Show the ports that the mount has now."""
        with self._lock:
            self._streams[stream.directory] = stream
            for change in stream.at_first:
                self._apply(stream, change)
            self._reserve_names()

    def start(self) -> None:
        """Follow the host and the mounts from here on."""
        threading.Thread(target=self.host.follow, daemon=True).start()
        for stream in list(self._streams.values()):
            self._start_following(stream)

    def show(self, directory: Path) -> None:
        """Show a new mount, which may have taken the place of one that has ended."""
        with self._showing:
            with self._lock:
                if (stream := self._streams.get(directory)) and stream.is_served():
                    return
            self.forget(directory)
            with self._lock:
                for node in self._aliases.values():
                    if node.parent == directory:
                        self._set_aliases(node, node.exists())
                self._dev.take_nodes_of(directory)
            self._start_following(self._open(directory))

    def forget(self, directory: Path) -> None:
        """Wait until a mount that has ended is no longer shown."""
        if follower := self._followers.pop(directory, None):
            follower.join(_PATIENCE)

    def _start_following(self, stream: Stream) -> None:
        follower = threading.Thread(target=self._follow, args=(stream,), daemon=True)
        self._followers[stream.directory] = follower
        follower.start()

    def _open(self, directory: Path) -> Stream:
        with self._lock:
            self.take(stream := Stream(directory, self._names_not_for(directory)))
        return stream

    def _follow(self, stream: Stream) -> None:
        while True:
            try:
                for change in stream:
                    with self._lock:
                        self._apply(stream, change)
                        self._reserve_names()
            except Exception as bug:
                log.debug("no longer following %s", stream.directory, exc_info=True)
                stream.report(bug)
                return
            finally:
                self._drop(stream)
            try:
                stream = self._open(stream.directory)  # we may have fallen too far behind
            except OSError as error:  # or the mount has ended
                ignored(error)
                return

    def _drop(self, stream: Stream) -> None:
        with self._lock:
            del self._streams[stream.directory]
            stream.close()
            for node in self._aliases.values():
                if node.parent == stream.directory:
                    self._set_aliases(node, False)
            self._ports = {k: v for k, v in self._ports.items() if k[0] != stream.directory}
            if self._adapters:
                self._adapters.remove_mount(stream.directory)
            self._reserve_names()

    def _apply(self, stream: Stream, change: Change) -> None:
        log.debug("%s says %s", stream.directory, change)
        if change["event"] == "write":
            self._pass_on(stream, change)
            return
        key, names = (stream.directory, change["number"]), {p["port"] for p in change["ports"]}
        adapters = self._adapters if ADAPTERS[change["adapter"]].layout else None
        for name in self._ports.pop(key, set()) | names:
            # An adapter's aliases are among its links, and do not lead into the mount.
            self._set_aliases(stream.directory / name, name in names and not adapters)
        if names:
            self._ports[key] = names
        if adapters and change["event"] == "plug":
            self.host.hide(HostPorts(of_every_kind=False))
            adapters.show(key, change)
        elif adapters:
            (adapters.remove if change["event"] == "remove" else adapters.unplug)(key)

    def _pass_on(self, stream: Stream, write: Change) -> None:
        """A write to a driver's file waits for us to show its effect, so it takes a thread."""
        target = self._adapters.target_of(write) if self._adapters else None

        def pass_on() -> None:
            stream.answer(write, driver_files.write(*target) if target else errno.ENODEV)

        threading.Thread(target=pass_on, daemon=True).start()

    def _set_aliases(self, node: Path, present: bool) -> None:
        for name in [name for name, target in self._aliases.items() if target == node]:
            if present != (name in self._linked):
                self._linked ^= {name}
                (self._dev.add_link if present else self._dev.remove_link)(name, os.fspath(node))

    def _names_not_for(self, directory: Path) -> set[str]:
        if not self._adapters:
            return set()
        return {*self._aliases, *self._adapters.names_not_for(directory)}

    def _reserve_names(self) -> None:
        for directory, stream in self._streams.items():
            stream.reserve(self._names_not_for(directory))
