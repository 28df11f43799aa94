"""Whether a call sleeps through a slow reply, while another thread or task does the reading."""

import linecache
import re
import select
import threading
from pathlib import Path

from fusetty.client.streams import wait_for
from fusetty.testing.explore import background, stacks
from fusetty.testing.explore.block import Block

_LOOKS = 4  # in the time by which the reply is late


class Nap:
    """`seconds` is how long the driver has been seen in the sleep in which the reply was due."""

    def __init__(self, block: Block, delay: float) -> None:
        self._block, self._step = block, delay / _LOOKS
        self._job: background.Job | None = None
        self.seconds = 0.0

    def strike(self) -> None:
        """From another thread, as the reply is due."""
        self._job = background.Job(self._watch)

    def end(self) -> None:
        """The block has ended."""
        if self._job:
            self._job.stop()

    def _watch(self, stop: int) -> None:
        if wait_for(stop, select.POLLIN, self._step) or not (first := self._sleep()):
            return
        self.seconds = self._step
        while not wait_for(stop, select.POLLIN, self._step) and self._sleep() == first:
            self.seconds += self._step

    def _sleep(self) -> object:
        """What tells this sleep of the driver from its next. The test's own do not count."""
        main, task = threading.main_thread(), self._block.task
        stack = stacks.of_coroutine(task.coroutine) if task else stacks.of_thread(main.ident)
        for frame, line in stacks.users_part(stack)[-1:]:
            text = linecache.getline(frame.f_code.co_filename, line or 0, frame.f_globals)
            if frame is not self._block.frame and re.search(r"\bsleep\(", text):
                return stack[-1] if task else (line, _turns_on_a_processor(main))
        return None


def _turns_on_a_processor(thread: threading.Thread) -> bytes:
    return Path(f"/proc/self/task/{thread.native_id}/schedstat").read_bytes().split()[2]
