"""The parent of the command, and in the end of all that the command leaves behind."""

import contextlib
import gc
import os
import signal
import socket
import threading
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

from fusetty.client.port import Port
from fusetty.client.ptrace_proxy import share_rights
from fusetty.client.servers import server_pid, start_server, stop_server
from fusetty.errors import Error
from fusetty.host import messages, processes, sockets
from fusetty.host.clock import is_simulated, true_rate
from fusetty.host.log import StandardError, ignoring
from fusetty.host.pidfd import pidfd_open, pidfd_send_signal
from fusetty.host.syscalls import libc
from fusetty.run import requests
from fusetty.run.command import become_command
from fusetty.run.discovery import namespace
from fusetty.run.discovery.view import View
from fusetty.run.interception import Interception
from fusetty.run.job import Job
from fusetty.run.loop import Loop

_PR_SET_CHILD_SUBREAPER = 36
_STALLED = 30  # seconds that output may stand still before we stop waiting for it


def supervise(job: Job, front: socket.socket, signal_mask: set[int]) -> None:
    """Tell `front` that the command has started, with its pidfd and listener, and how it ended."""
    with contextlib.ExitStack() as cleanup:
        cleanup.callback(sockets.remove_directory, os.getpid())
        log_output = StandardError()
        loop, codes, server, remark = Loop(), list[int](), None, ""
        clock = None
        if job.clock == "simulated" and not is_simulated():
            from fusetty.run.clock.simulated import SimulatedClock  # it takes a while

            clock = SimulatedClock(loop, front)
        elif job.clock == "real":
            cleanup.enter_context(true_rate())
        if job.private:
            # Root's command may change user, and then file modes decide, as they do in /dev.
            options = replace(job.private, owner=os.getpid(), allow_other=not os.geteuid())
            with namespace.able_to_mount():
                server = clock.start_server(options) if clock else start_server(options)
            # The loop has to run meanwhile, since a server asks its launcher to unmount.
            cleanup.callback(loop.run_beside, partial(stop_server, server, options))
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGCHLD])
        view = View(job)
        libc.prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)

        def note_exit(pid: int, status: int) -> None:
            if pid == command:
                codes.append(os.waitstatus_to_exitcode(status))

        interception = Interception(loop, note_exit, view.watches(), clock)
        if (command := os.fork()) == 0:
            become_command(job, interception.submit, signal_mask)
        interception.take(command)
        requests.serve(loop, {**view.verbs, **interception.verbs})
        view.start()
        os.setpgid(0, 0)  # the keyboard's signals are for the command and the front
        pidfd, listener = pidfd_open(command), interception.listener
        messages.send(front, "started", fds=[pidfd, listener.fd] if listener else [pidfd])
        threading.Thread(target=_follow_front, args=(front, pidfd), daemon=True).start()
        if job.directory:
            with ignoring(OSError):
                share_rights(job.directory, server_pid(job.directory))
        interception.let_go()
        let_go_of_files()
        if clock:
            clock.start(command)
        gc.freeze()  # what exists by now lives for good, so collections need not walk it
        loop.run_until(lambda: codes)
        log_output.close()
        if job.terminal:
            loop.run_beside(partial(_wait_for_output, job.terminal))
        if codes[0] and server and processes.is_exiting(server.pid):
            remark = f"the server of {job.directory} ended before the command did"
        if interception.is_over():
            cleanup.close()  # so that the mount is gone by the time the front exits
        with ignoring(OSError):
            messages.send(front, "ended", codes[0], remark)
        loop.run_until(interception.is_over)


def _follow_front(front: socket.socket, command: int) -> None:
    """SIGKILL is the one signal that the front cannot pass on."""
    with ignoring(OSError):
        front.recv(1)
    with ignoring(OSError):
        pidfd_send_signal(command, signal.SIGKILL)


def let_go_of_files() -> None:
    """Whoever reads the command's output must see its end, even if we live on."""
    nowhere = os.open(os.devnull, os.O_RDWR)
    for fd in map(int, os.listdir("/proc/self/fd")):
        with ignoring(OSError):
            if os.get_inheritable(fd):
                os.dup2(nowhere, fd)


def _wait_for_output(node: Path) -> None:
    with ignoring(Error, OSError):  # a pty has no controls, and no queue to wait for
        port, seen, since = Port(node), None, time.monotonic()
        while time.monotonic() - since < _STALLED:
            status = port.status()
            if not (status["closing"] or status["queues"]["output"]):
                return
            if status["queues"]["output"] != seen:
                seen, since = status["queues"]["output"], time.monotonic()
            time.sleep(0.005)
