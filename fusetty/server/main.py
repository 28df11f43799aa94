"""From mounting to unmounting."""

import contextlib
import gc
import json
import logging
import os
import resource
import signal
from collections.abc import Awaitable, Callable

import pyfuse3
import trio

from fusetty.engine.clock import Clock
from fusetty.errors import Error, first_cause
from fusetty.host import lock_store, mounts
from fusetty.host.clock import Membership
from fusetty.host.pidfd import pidfd_open
from fusetty.model.config.options import Options
from fusetty.server.devices.filesystem import Filesystem
from fusetty.server.devices.log import LogFile
from fusetty.server.devices.nodes import ControlFile, StreamNode
from fusetty.server.drawing import Drawer
from fusetty.server.fuse.tap import Tap
from fusetty.server.fuse.tree import Tree
from fusetty.server.loop import Loop
from fusetty.server.messages import ServerLog
from fusetty.server.simulated_loop import SimulatedLoop
from fusetty.server.stalls import Stalls

log = logging.getLogger(__name__)

_GOODBYE = 0.05  # seconds in which clients can still see the hangup, before the mount is gone


def serve(options: Options, on_ready: Callable[[], object]) -> None:
    """Mount, and serve until told to stop. A task's failure is raised as itself, in no group."""
    mounts.prepare(options.directory)
    log_file = LogFile(options.log_file) if options.log_file else None
    # Each session that has one of our terminals costs a descriptor.
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    try:
        trio.run(_serve, options, Filesystem(options.config, Clock(), log_file), on_ready)
    except BaseExceptionGroup as group:
        raise first_cause(group) from None
    finally:
        lock_store.remove(os.getpid())


async def _serve(options: Options, filesystem: Filesystem, on_ready: Callable[[], object]) -> None:
    ignores_hangup = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN  # nohup
    endings = [signal.SIGINT, signal.SIGTERM, *([] if ignores_hangup else [signal.SIGHUP])]
    with trio.open_signal_receiver(*endings) as signals:
        signal.pthread_sigmask(signal.SIG_SETMASK, ())
        # FUSE would check the user at every call, so a program that gives up root would lose the
        # ports that it has open. The mode of the top directory keeps others out instead.
        if (is_root := os.geteuid() == 0) and not options.allow_other:
            filesystem.root.mode = 0o700
        fd = mounts.mount(options.directory, options.allow_other or is_root)
        server = None
        try:
            server = Server(fd, options, filesystem)
            await server.run(signals.__anext__, on_ready)
        finally:
            os.close(fd)
            if not (server and server.unmounted):
                mounts.unmount(options.directory)


class Server:
    def __init__(self, fd: int, options: Options, filesystem: Filesystem) -> None:
        os.set_blocking(fd, False)
        self._options, self._filesystem = options, filesystem
        self._tap = Tap(fd, options.directory, filesystem.root, filesystem.system.clock)
        clock, membership = filesystem.system.clock, Membership.join(options.clock_channel)
        if membership:
            membership.name_mount(mounts.device_at(options.directory))
        self._loop = (
            SimulatedLoop(self._tap, clock, membership) if membership else Loop(self._tap, clock)
        )
        self._ready, self._stop = trio.Event(), trio.Event()
        self._stalls = Stalls()
        self.unmounted = False
        messages = ServerLog()
        logging.getLogger().addHandler(messages)
        about = {
            "pid": os.getpid(),
            "owner": options.owner,
            "profile": filesystem.dialect.name,
            "pacing": options.config.pacing,
        }
        # These serve our own commands, and are not for scripts.
        filesystem.ctl.children |= {
            ".server": ControlFile(lambda: json.dumps(about) + "\n"),
            ".stop": ControlFile(write=lambda _: self._stop.set()),
            ".log": ControlFile(messages.recent),
            ".proxy": StreamNode(self._tap.proxies, 0o600, per_open=True),
            ".locks": ControlFile(lock_store.make),
        }
        if not membership:  # a simulated clock waits for us
            filesystem.ctl.children[".late"] = StreamNode(self._stalls, 0o400, per_open=True)

    async def run(
        self, next_signal: Callable[[], Awaitable[object]], on_ready: Callable[[], object]
    ) -> None:
        tree = Tree(self._tap.names.inodes)
        pyfuse3.init(tree, f"/dev/fd/{self._tap.relay.inner.fileno()}", set())
        screens = [console.screen for console in self._filesystem.consoles.values()]
        async with trio.open_nursery() as nursery:
            nursery.start_soon(pyfuse3.main, 1, 1)
            nursery.start_soon(self._relay_replies)
            nursery.start_soon(self._stalls.watch)
            sessions, restarts = self._filesystem.system.sessions, self._tap.restarts
            nursery.start_soon(self._whenever_readable, sessions.fileno(), sessions.reap)
            nursery.start_soon(self._whenever_readable, restarts.fileno(), restarts.resume)
            nursery.start_soon(Drawer(screens, self._loop).run)
            for ending in (self._serve_requests, next_signal, self._owner_exit):
                nursery.start_soon(self._stop_after, ending)
            await self._ready.wait()
            gc.freeze()  # what exists by now lives for good; collections need not walk it
            on_ready()
            await self._stop.wait()
            await self._shut_down()
            nursery.cancel_scope.cancel()

    async def _stop_after(self, ending: Callable[[], Awaitable[object]]) -> None:
        await ending()
        self._stop.set()

    async def _serve_requests(self) -> None:
        await self._loop.run()
        self.unmounted = True
        self._ready.set()

    async def _owner_exit(self) -> None:
        if self._options.owner is None:
            await trio.sleep_forever()
        else:
            with contextlib.suppress(ProcessLookupError):
                await trio.lowlevel.wait_readable(pidfd_open(self._options.owner))

    async def _relay_replies(self) -> None:
        while True:
            await trio.lowlevel.wait_readable(self._tap.relay.socket)
            self._tap.relay.pass_reply_back()
            self._loop.settle()
            self._ready.set()

    async def _whenever_readable(self, fd: int, action: Callable[[], object]) -> None:
        while True:
            await trio.lowlevel.wait_readable(fd)
            self._touch_devices(action)

    def _touch_devices(self, action: Callable[[], object]) -> None:
        self._loop.catch_up()
        try:
            action()
        except Exception:
            log.exception("bug while hanging up or interrupting")
        self._loop.settle()

    async def _shut_down(self) -> None:
        had_clients = self._tap.has_clients()
        self._touch_devices(self._filesystem.hang_up_all)
        if not self.unmounted:
            try:  # while we still answer, so that no other server can take our place first
                await trio.to_thread.run_sync(mounts.unmount, self._options.directory)
            except Error as error:
                log.error("%s", error)
            self.unmounted = True
        if had_clients:
            await trio.sleep(_GOODBYE)
