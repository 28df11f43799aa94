"""The kinds that happen in the program and not on its wire."""

import inspect
import os
import sys
import threading
from collections.abc import Callable
from types import FrameType

import pytest

from fusetty.client.port import Port
from fusetty.errors import Error
from fusetty.host import main_thread
from fusetty.host.monotonic import pause
from fusetty.testing.explore import stacks
from fusetty.testing.explore.block import Block
from fusetty.testing.explore.tasks import CANCELLED

__tracebackhide__ = True

_TO_FALL_ASLEEP = 0.002  # seconds for a driver to take what has come, and to wait for more
_LONGEST_PREEMPTION = 0.25  # seconds
_LOCKS = (type(threading.Lock()), type(threading.RLock()))
_YIELDS, _TO_TAKE_A_LOCK = 4, 0.001  # how often a thread gives way, and for how many seconds


class Cancelled(KeyboardInterrupt):
    """What a signal's handler raises in a blocking call."""


def hides_a_cancellation(error: BaseException) -> bool:
    """Whether it was raised in place of ours."""
    cause = error.__cause__ or error.__context__
    while cause and not (isinstance(cause, Cancelled) or str(cause) == CANCELLED):
        cause = cause.__cause__ or cause.__context__
    return cause is not None


class Cancel:
    """Make it as the block begins. It cancels the task, or else interrupts the main thread."""

    def __init__(self, block: Block) -> None:
        self._task, self._is_armed = block.task, True
        self.has_struck = False
        if self._task:
            self._task.begin_scope()
        else:
            main_thread.prepare()

    def strike(self) -> None:
        """From another thread."""
        pause(_TO_FALL_ASLEEP)
        if task := self._task:
            task.call_soon(self._cancel)
        else:
            main_thread.interrupt(self._raise)

    def end(self, error: BaseException | None) -> bool:
        """Call it first as the block ends. Returns whether the error is our own."""
        task, self._task, self._is_armed = self._task, None, False
        return task.end_scope(error) if task else isinstance(error, Cancelled)

    def _cancel(self) -> None:
        if self._task:
            self.has_struck = True
            self._task.cancel_scope()

    def _raise(self, frame: FrameType | None) -> None:
        callers = stacks.below_the_runner(stacks.from_frame(frame))
        if self._is_armed and all(stacks.package_of(each) != "fusetty" for each, _ in callers):
            self.has_struck = True
            raise Cancelled("explore interrupted this call, as a signal does")


def send_a_signal() -> None:
    """From another thread, once the main one has called main_thread.prepare()."""
    pause(_TO_FALL_ASLEEP)
    main_thread.interrupt(lambda _: None)


class Preemption:
    """Until end(), it holds up the write that brings the port's count to `sent` bytes.

    With a `rival` to start there, the writer goes on, but gives way each time it lets a lock go.
    """

    def __init__(self, port: Port, sent: int, rival: Callable[[], object] | None = None) -> None:
        self._rival, self._yields = rival, _YIELDS
        self._port, self._left, self._write = port, sent, os.write
        self._answered, self.has_struck = threading.Event(), False
        self._patches = pytest.MonkeyPatch()
        self._patches.setattr(os, "write", self._write_and_wait)

    def release(self) -> None:
        """From another thread, when the reply has come."""
        self._answered.set()

    def end(self) -> None:
        """The block has ended."""
        self._patches.undo()
        self.release()
        self._yields = 0
        if sys.getprofile() == self._give_way:
            sys.setprofile(None)

    def _write_and_wait(self, fd: int, data: bytes, /) -> int:
        count = self._write(fd, data)
        if self._left > 0 and self._is_the_port(fd):
            self._left -= count
            if self._left <= 0:
                self.has_struck = True
                self._hold_up()
        return count

    def _hold_up(self) -> None:
        if self._rival:
            self._rival()
        else:
            self._answered.wait(_LONGEST_PREEMPTION)
        pause(_TO_FALL_ASLEEP)  # for another thread to take the reply, or to wait for a lock
        if self._rival and not sys.getprofile():
            sys.setprofile(self._give_way)

    def _give_way(self, frame: FrameType, event: str, function: object) -> None:
        """Python's locks are unfair: a thread that takes one again at once nearly always wins."""
        is_of_a_lock = event == "c_return" and isinstance(getattr(function, "__self__", 0), _LOCKS)
        if not self._yields:
            sys.setprofile(None)
        elif is_of_a_lock and getattr(function, "__name__", "") in ("release", "__exit__"):
            self._yields -= 1
            pause(_TO_TAKE_A_LOCK)

    def _is_the_port(self, fd: int) -> bool:
        path = os.path.realpath(f"/proc/self/fd/{fd}")
        return path == self._port.path or path.startswith("/dev/tty")


class Meanwhile:
    """The test's function, in another thread. In an async test it is another task."""

    def __init__(self, block: Block) -> None:
        assert block.options.meanwhile
        self._function, self._task = block.options.meanwhile, block.task
        self._thread = threading.Thread(target=self._call, name="meanwhile", daemon=True)
        self._coroutine: object = None
        self.has_struck = self._has_ended = False
        self.error: BaseException | None = None

    def strike(self) -> None:
        """From another thread."""
        self.has_struck = True
        if task := self._task:
            task.call_soon(lambda: task.spawn(self._await))
        else:
            self._thread.start()

    def is_running(self) -> bool:
        """Whether it has been started, and has not ended."""
        return self.has_struck and not self._has_ended

    def stack(self) -> stacks.Stack:
        """Where it is now."""
        if self._task:
            return stacks.of_coroutine(self._coroutine)
        return stacks.of_thread(self._thread.ident)

    def join(self) -> None:
        """Once it has ended, wait for its thread to do so."""
        if self._has_ended and not self._task:
            self._thread.join()

    def _call(self) -> None:
        try:
            if inspect.iscoroutine(result := self._function()):
                result.close()
                raise _needs_a_loop()
        except BaseException as error:
            self.error = error
        self._has_ended = True

    async def _await(self) -> None:
        try:
            self._coroutine = result = self._function()
            if inspect.isawaitable(result):
                await result
        except BaseException as error:
            self.error = error
        self._has_ended = True


def check_meanwhile(function: Callable[[], object], block: Block) -> None:
    """Raise Error if it could not be run beside this block."""
    if block.stops_the_loop:
        raise Error("meanwhile needs the event loop to run; write `async with explore(...)`")
    if inspect.iscoroutinefunction(function) and not block.task:
        raise _needs_a_loop()


def _needs_a_loop() -> Error:
    return Error("meanwhile is async, and the block is not; put the block in an async function")
