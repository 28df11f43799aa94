"""The ports and far ends that one test uses, and what to say of them if it fails."""

import contextlib
import itertools
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

from fusetty.client.mount import Mount
from fusetty.client.observers import announce
from fusetty.client.port import Port
from fusetty.errors import Error
from fusetty.far_ends.alarm import FarEndFailed
from fusetty.far_ends.far_end import FarEnd
from fusetty.far_ends.responder import Responder
from fusetty.testing.health import Health
from fusetty.testing.recorder import Recorder

_BY_PATH = 8  # of a mount's own ports, which a test can use without a Port
_own: WeakKeyDictionary[Mount, list[Port]] = WeakKeyDictionary()


def _own_ports(mount: Mount) -> list[Port]:
    """Made once, since a session's mount is noted again for every test."""
    if mount not in _own:
        _own[mount] = []
        for name in itertools.islice(mount._options.config.ports, _BY_PATH):
            with contextlib.suppress(Error, OSError):  # it has gone
                _own[mount].append(mount[name])
    return _own[mount]


class Usage:
    """Without `is_reported` it watches only far ends, which saves requests to the server."""

    def __init__(self, is_reported: bool = True) -> None:
        self._recorder, self._is_reported = Recorder(), is_reported
        self._far_ends: dict[FarEnd, int] = {}  # with how much was unmatched before this test
        self._made: list[FarEnd] = []
        self._forgotten: Error | None = None  # as it was when a mount ended
        self._servers: dict[Path, Health] = {}
        self._closed: list[Health] = []

    def note(self, event: str, subject: Any) -> None:
        """See observers.py."""
        if event == "port" and self._is_reported:
            self._recorder.add(subject)
            self._health(subject._mount)
        elif event == "mount":
            if self._is_reported:
                self._health(subject.path).mount = subject
            for port in _own_ports(subject):
                announce("port", port)
        elif event == "made":
            self._made.append(subject)
        elif event == "far end":
            if self._is_reported:
                self._recorder.add(subject.port)
            self._far_ends.setdefault(subject, len(getattr(subject, "_unmatched", ())))
        elif event == "unmount":
            self._recorder.collect()
            self._forgotten = self.forgotten_far_end()
            if health := self._servers.pop(subject.path, None):
                health.collect()
                health.close()
                self._closed.append(health)

    def far_end_failure(self, raised: BaseException | None) -> BaseException | None:
        """The exception of a far end whose block has not raised it, and now will not."""
        failures = [far_end._take_failure() for far_end in list(self._far_ends)]
        if isinstance(raised, FarEndFailed):
            return raised.__cause__
        return next(filter(None, failures), None)

    def forgotten_far_end(self) -> Error | None:
        """For a test that has passed: the error, if a port's only far end was never started."""
        served = {far_end.port.path for far_end in self._far_ends}
        idle = (far_end for far_end in self._made if far_end.port.path not in served)
        return next(filter(None, (far_end._forgotten() for far_end in idle)), self._forgotten)

    def reports(self) -> dict[str, str]:
        unmatched: dict[str, list[bytes]] = {}
        for far_end, earlier in list(self._far_ends.items()):
            if isinstance(far_end, Responder) and (requests := far_end._unanswered()[earlier:]):
                unmatched.setdefault(far_end.port.path, []).extend(requests)
        return self._recorder.reports(unmatched)

    def about_servers(self) -> str:
        """What went wrong with the servers themselves, if anything did."""
        servers = [*self._closed, *self._servers.values()]
        return "\n".join(f"! {finding}" for health in servers for finding in health.findings())

    def sections(self) -> list[tuple[str, str]]:
        """All that there is to say of a failure, as titles and texts."""
        servers = [("fusetty server", text)] if (text := self.about_servers()) else []
        return servers + [
            (f"fusetty trace of {name}", text) for name, text in self.reports().items()
        ]

    def as_text(self) -> str:
        """The same, for where there is no report to add them to."""
        return "\n".join(f"--- {title} ---\n{text}" for title, text in self.sections())

    def close(self) -> None:
        """Call it when the test is over."""
        self._recorder.close()
        for health in list(self._servers.values()):
            health.close()

    def _health(self, directory: Path) -> Health:
        if directory not in self._servers:
            self._servers[directory] = Health(directory)
        return self._servers[directory]
