"""A thread that lasts as long as a `with` block."""

import os
import select
import threading
from collections.abc import Mapping
from typing import Self

from fusetty.errors import Error

__tracebackhide__ = True  # pytest then shows a failure in the user's own code


class Worker:
    def __init__(self) -> None:
        self._thread: threading.Thread | None = None
        self._failure: BaseException | None = None
        self._was_entered = self._stopping = False
        self._leaving = False  # the block is ending,
        self._hurried = False  # and by ^C or the like
        self._ended = threading.Event()
        self._ended.set()
        self._wakeup: int | None = None
        self._wakeup_lock = threading.Lock()

    def __enter__(self) -> Self:
        if self._wakeup is not None:
            raise Error(f"this {type(self).__name__} is running already; use one 'with' for it")
        self._was_entered = True
        self._open()
        self._stopping = self._leaving = self._hurried = False
        self._wakeup = os.eventfd(0, os.EFD_CLOEXEC | os.EFD_NONBLOCK)
        self._ended.clear()
        self._thread = threading.Thread(target=self._main, daemon=True, name=type(self).__name__)
        self._thread.start()
        return self

    def __exit__(self, kind: type[BaseException] | None = None, *exception: object) -> None:
        """Stop, and raise whatever went wrong in the thread."""
        self._hurried = not issubclass(kind or Exception, Exception)
        self._stopping = self._leaving = True
        self._wake()
        if self._thread:
            self._thread.join()
        with self._wakeup_lock:
            if self._wakeup is not None:
                os.close(self._wakeup)
            self._wakeup = None
        if (failure := self._take_failure()) and failure not in exception:
            raise failure

    def _require_entered(self) -> None:
        """Call it before giving a result, which would be empty if the `with` was forgotten."""
        if not self._was_entered:
            raise self._never_entered()

    def _never_entered(self) -> Error:
        name = type(self).__name__
        return Error(
            f"this {name} was never started, so it has heard and sent nothing; "
            f"use it in a 'with' block, as in 'with {name}(...) as device:'"
        )

    def _take_failure(self) -> BaseException | None:
        failure = self._failure
        if failure:
            self._failure = None
        return failure

    def _join(self, seconds: float | None = None) -> bool:
        """Wait for the work to end or fail. False if time ran out."""
        return self._ended.wait(seconds)

    def _main(self) -> None:
        try:
            try:
                while not self._stopping:
                    self._step()
                self._finish()
            except BaseException as error:
                self._failure = error
                self._fail(error)
            finally:
                self._close()
        except BaseException as error:
            self._failure = self._failure or error
        self._ended.set()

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

    def _finish(self) -> None:
        """The last work, if nothing has failed."""

    def _fail(self, failure: BaseException) -> None:
        """What to do about a failure before the block ends."""

    def _close(self) -> None:
        raise NotImplementedError
