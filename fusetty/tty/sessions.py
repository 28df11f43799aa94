"""Which session has which terminal. The kernel knows nothing of ours, so we keep the books."""

import os
import select
import signal
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from fusetty.engine.calls import Device
from fusetty.host import processes
from fusetty.host.pidfd import pidfd_open


class Controlling(Protocol):
    """What the books need of a terminal's Jobs."""

    device: Device

    def controls(self, pid: int) -> bool: ...
    def leader_exited(self) -> None: ...


@dataclass
class _Session:
    leader: int  # a pidfd
    jobs: Controlling | None = None
    hung_up_group: int | None = None  # gets SIGHUP when the leader exits


class Sessions:
    """`fileno()` polls readable when a leader has exited; then call `reap()`."""

    def __init__(self) -> None:
        self._sessions: dict[int, _Session] = {}
        self._exits = select.epoll()
        self.fileno: Callable[[], int] = self._exits.fileno

    def jobs_of(self, pid: int) -> Controlling | None:
        session = self._sessions.get(processes.session_of(pid) or 0)
        return session.jobs if session and session.jobs and session.jobs.controls(pid) else None

    def attach(self, number: int, jobs: Controlling) -> None:
        if number not in self._sessions:
            self._sessions[number] = _Session(pidfd_open(number))
            self._exits.register(self._sessions[number].leader, select.EPOLLIN)
        self._sessions[number].jobs, self._sessions[number].hung_up_group = jobs, None

    def detach(self, number: int, hung_up_group: int | None = None) -> None:
        if session := self._sessions.get(number):
            session.jobs, session.hung_up_group = None, hung_up_group

    def reap(self) -> None:
        exited = {leader for leader, _ in self._exits.poll(0)} if self._sessions else set()
        for number in [n for n, session in self._sessions.items() if session.leader in exited]:
            session = self._sessions.pop(number)
            self._exits.unregister(session.leader)
            os.close(session.leader)
            if session.jobs:
                session.jobs.leader_exited()
            elif session.hung_up_group:
                processes.signal_group(session.hung_up_group, number, signal.SIGHUP)
                processes.signal_group(session.hung_up_group, number, signal.SIGCONT)
