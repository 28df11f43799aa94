"""A thread that lasts as long as a `with` block."""

import os
import select
import threading
from collections.abc import Mapping
from typing import Self


class Worker:
    def __init__(self) -> None:
        self._thread: threading.Thread | None = None
        self._failure: BaseException | None = None
        self._stopping = False
        self._wakeup: int | None = None
        self._wakeup_lock = threading.Lock()

    def __enter__(self) -> Self:
        self._open()
        self._stopping, self._wakeup = False, os.eventfd(0, os.EFD_CLOEXEC | os.EFD_NONBLOCK)
        self._thread = threading.Thread(target=self._main, daemon=True, name=type(self).__name__)
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        """Stop, and raise whatever went wrong in the thread."""
        self._stopping = True
        self._wake()
        self._join()
        with self._wakeup_lock:
            if self._wakeup is not None:
                os.close(self._wakeup)
            self._wakeup = None
        failure, self._failure = self._failure, None
        if failure:
            raise failure

    def _join(self, seconds: float | None = None) -> bool:
        if self._thread:
            self._thread.join(seconds)
        return not (self._thread and self._thread.is_alive())

    def _main(self) -> None:
        try:
            try:
                while not self._stopping:
                    self._step()
            finally:
                self._close()
        except BaseException as error:
            self._failure = error

    def _wake(self) -> None:
        with self._wakeup_lock:
            if self._wakeup is not None:
                os.eventfd_write(self._wakeup, 1)

    def _wait(self, wanted: Mapping[int, int], seconds: float | None) -> dict[int, int]:
        """poll(), which also returns when another thread calls _wake()."""
        assert self._wakeup is not None
        poll = select.poll()
        for fd, events in {**wanted, self._wakeup: select.POLLIN}.items():
            poll.register(fd, events)
        ready = dict(poll.poll(None if seconds is None else min(max(0, seconds), 3600) * 1000))
        if ready.pop(self._wakeup, 0):
            os.eventfd_read(self._wakeup)
        return ready

    def _open(self) -> None:
        raise NotImplementedError

    def _step(self) -> None:
        raise NotImplementedError

    def _close(self) -> None:
        raise NotImplementedError
