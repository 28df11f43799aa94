"""The far end that a command line asks for.

Every `fusetty run` imports this, so the far ends themselves are loaded only when one is made.
"""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fusetty.client.port import Port
from fusetty.host import main_thread

if TYPE_CHECKING:
    from fusetty.far_ends.far_end import FarEnd


@dataclass(frozen=True)
class Choice:
    """`kind` is the name of the option, and `source` its file or shell command."""

    kind: str
    source: str = ""
    hints: Mapping[str, Any] = field(default_factory=dict)  # for reading a recording

    def make(self, port: Port, strict: bool = False, errors: Path | None = None) -> "FarEnd":
        """A new one, yet to be entered. A simulator writes its standard error to `errors`."""
        from fusetty.far_ends.attach.attach import Attach
        from fusetty.far_ends.modem.modem import Modem
        from fusetty.far_ends.replay.replay import Replay
        from fusetty.far_ends.responder import Responder

        # A far end that fails would raise that in the main thread, which has a command to see to.
        main_thread.forbid()
        if self.kind == "replay":
            return Replay(port, self.source, strict=strict, **self.hints)
        if self.kind == "responder":
            return Responder.load(port, self._description, strict=strict)
        if self.kind == "modem":
            return Modem(port, strict=strict)
        redirection = f"exec 2>{shlex.quote(str(errors))}; " if errors else ""
        return Attach(port, command=["/bin/sh", "-c", redirection + self.source], strict=strict)

    @cached_property
    def _description(self) -> Any:
        from fusetty.far_ends.responder.file import read

        return read(self.source)
