"""What a failed test is told about a server itself: that it has died, or that it was late."""

import contextlib
import os
from pathlib import Path

from fusetty.client.mount import Mount
from fusetty.client.servers import how_it_ended
from fusetty.traces.show import describe

_WORTH_SAYING = 0.1  # seconds; a busy server serves requests for a while between two looks


class Health:
    """Of one mount's server, from now on."""

    def __init__(self, directory: Path) -> None:
        self.mount: Mount | None = None  # known only if this process started the server
        self._late, self._ending = 0.0, ""
        self._stalls: int | None = None
        with contextlib.suppress(OSError):  # it has ended already, or is another user's
            self._stalls = os.open(directory / "ctl/.late", os.O_RDONLY)

    def collect(self) -> None:
        """Ask the server. Call this and then `close` before a mount is closed on purpose."""
        if self._stalls is not None:
            with contextlib.suppress(OSError):
                self._late = float(os.read(self._stalls, 64))
        if self.mount:
            self._ending = how_it_ended(self.mount._server, self.mount.path)

    def findings(self) -> list[str]:
        """One line for each thing that went wrong."""
        self.collect()
        late = describe({"time": 0, "event": "late", "seconds": self._late})
        return [late] * (self._late >= _WORTH_SAYING) + [self._ending] * bool(self._ending)

    def close(self) -> None:
        """Stop watching, and keep what is known."""
        stalls, self._stalls, self.mount = self._stalls, None, None
        if stalls is not None:
            with contextlib.suppress(OSError):
                os.close(stalls)
