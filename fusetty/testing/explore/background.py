"""Threads for our own waiting, which a test does not see.

They are not among those of the `threading` module, and the first is started before the test's
fixtures. So a fixture that looks for leaked threads finds none of ours.
"""

import _thread
import contextlib
import os
import select
from collections.abc import Callable, Iterator

from fusetty.client.streams import wait_for

Work = Callable[[int], object]  # it ends soon after the descriptor that it gets is readable


class _Thread:
    def __init__(self) -> None:
        self.stop = os.eventfd(0, os.EFD_CLOEXEC)
        self.work: Work | None = None
        self.error: BaseException | None = None
        self.go, self.done = _thread.allocate_lock(), _thread.allocate_lock()
        self.go.acquire()
        self.done.acquire()
        _thread.start_new_thread(self._serve, ())

    def _serve(self) -> None:
        while self.go.acquire() and self.work:
            try:
                self.work(self.stop)
            except BaseException as error:
                self.error = error
            self.work = None
            self.done.release()
        os.close(self.stop)
        self.done.release()


_idle: list[_Thread] = []
os.register_at_fork(after_in_child=_idle.clear)


class Job:
    """It begins at once. Call stop(), even if the work has ended by itself."""

    def __init__(self, work: Work) -> None:
        try:
            thread = _idle.pop()
        except IndexError:
            thread = _Thread()
        self._thread: _Thread | None = thread
        thread.work = work
        thread.go.release()

    def stop(self) -> None:
        """Ask the work to end, and wait until it has. It may be called again."""
        thread, self._thread = self._thread, None
        if thread:
            os.eventfd_write(thread.stop, 1)
            thread.done.acquire()
            os.eventfd_read(thread.stop)
            _idle.append(thread)
            error, thread.error = thread.error, None
            if error:
                raise error


def later(seconds: float, function: Callable[[], object]) -> Job:
    """Call it after that time, unless the job is stopped first."""
    return Job(lambda stop: wait_for(stop, select.POLLIN, seconds) or function())


@contextlib.contextmanager
def threads() -> Iterator[None]:
    """Jobs are made only inside this."""
    _idle.append(_Thread())
    try:
        yield
    finally:
        while _idle:
            thread = _idle.pop()
            thread.go.release()
            thread.done.acquire()
