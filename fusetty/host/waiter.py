"""A thread that waits on descriptors until it is told to stop."""

import os
import threading
from collections.abc import Callable


class Waiter:
    """It begins at once. `work` gets a descriptor, and must end soon after that is readable."""

    def __init__(self, work: Callable[[int], object], name: str | None = None) -> None:
        self._stop = os.eventfd(0)
        self._thread = threading.Thread(target=work, args=[self._stop], name=name, daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Ask the work to end, and wait until it has."""
        os.eventfd_write(self._stop, 1)
        self._thread.join()
        os.close(self._stop)
