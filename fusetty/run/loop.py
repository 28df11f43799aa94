"""The supervisor's event loop. Every watched call is one turn of it, so a turn does little."""

import os
import select
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from fusetty.engine.agenda import Action, Agenda


class Loop:
    def __init__(self) -> None:
        self._poll = select.poll()  # epoll would lose the listener's wake-up on the caller's core
        self._readers: dict[int, Callable[[int], object]] = {}
        self._timers = Agenda()
        self._posted: deque[Action] = deque()
        self.on_idle: Action | None = None  # while it is set, it is called in place of waiting
        self._bell = os.eventfd(0, os.EFD_CLOEXEC)
        self.add_reader(self._bell, lambda _: os.eventfd_read(self._bell))

    def add_reader(self, fd: int, on_events: Callable[[int], object]) -> None:
        self._readers[fd] = on_events
        self._poll.register(fd, select.POLLIN)

    def remove_reader(self, fd: int) -> None:
        del self._readers[fd]
        self._poll.unregister(fd)

    def call_at(self, when: float, action: Action) -> None:
        self._timers.add(when, action)

    def call_after(self, seconds: float, action: Action) -> None:
        self.call_at(time.monotonic() + seconds, action)

    def call_soon(self, action: Action) -> None:
        """From any thread."""
        self._posted.append(action)
        if threading.current_thread() is not threading.main_thread():
            os.eventfd_write(self._bell, 1)

    def has_work(self) -> bool:
        """Whether the next turn would not have to wait."""
        return bool(self._posted or self._poll.poll(0))

    def run_until(self, condition: Callable[[], object]) -> None:
        poll, readers, timers, posted = self._poll.poll, self._readers, self._timers, self._posted
        while not condition():
            wait = None
            if timers:
                wait = min(max(timers.first_time() - time.monotonic(), 0), 3600) * 1000
            if not (ready := poll(0 if self.on_idle else wait)) and self.on_idle:
                self.on_idle()
            for fd, events in ready:
                if fd in readers:
                    readers[fd](events)
            if timers:
                for action in timers.take_due(time.monotonic()):
                    action()
            while posted:
                posted.popleft()()

    def run_beside(self, work: Action) -> None:
        """Until `work`, which may wait, has ended in another thread."""
        with ThreadPoolExecutor(1) as thread:
            future = thread.submit(work)
            future.add_done_callback(lambda _: os.eventfd_write(self._bell, 1))
            self.run_until(future.done)
