"""Keeps what happens on some ports, for the report of a failed test.

The server holds each port's latest events, so a test that passes reads none.
"""

import contextlib
import json
import os
import select
import threading
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Protocol, Self

from fusetty.traces.report import report

PORT_LIMIT = 256  # each takes a descriptor; past it, ports that are gone make room


class Named(Protocol):
    @property
    def path(self) -> str: ...


class _Recording:
    def __init__(self, path: str) -> None:
        self.path, node = path, Path(path)
        self.name, self._controls = node.name, node.parent / "ctl" / node.name
        self._fd = os.open(self._controls / ".history", os.O_RDONLY)
        self._history = b""
        self._queues: dict[str, int] = {}

    def has_ended(self) -> bool:
        poll = select.poll()
        poll.register(self._fd, select.POLLHUP)
        return bool(poll.poll(0))

    def collect(self) -> None:
        with contextlib.suppress(OSError):  # its mount has ended, and what we have must do
            self._history = b"".join(iter(lambda: os.read(self._fd, 1 << 20), b""))
            self._queues = {}
            if self._history and not self.has_ended():
                self._queues = json.loads((self._controls / "status").read_bytes())["queues"]

    def report(self, unmatched: Sequence[bytes]) -> str:
        events = list(map(json.loads, self._history.splitlines()))
        if all(event["event"] == "disturb" for event in events):  # explore marks every port
            events.clear()
        return report(events, unmatched, self._queues)

    def close(self) -> None:
        with contextlib.suppress(OSError):
            os.close(self._fd)


class Recorder:
    def __init__(self, ports: Iterable[Named] = (), limit: int = PORT_LIMIT) -> None:
        self._lock, self._limit = threading.Lock(), limit
        self._recordings: list[_Recording] = []
        self._latest: dict[str, _Recording] = {}  # by path
        for port in ports:
            self.add(port)

    def add(self, port: Named) -> None:
        """Record this port from now on, if it is there and is not being recorded."""
        with self._lock, contextlib.suppress(OSError):
            if port.path in self._latest and not self._latest[port.path].has_ended():
                return
            if len(self._recordings) < self._limit or self._drop_one_that_has_ended():
                self._latest[port.path] = _Recording(port.path)
                self._recordings.append(self._latest[port.path])

    def collect(self) -> None:
        """Fetch the events. Call it before a mount ends, or they go with its server."""
        with self._lock:
            for recording in self._recordings:
                recording.collect()

    def reports(self, unmatched: Mapping[str, Sequence[bytes]] | None = None) -> dict[str, str]:
        """By name, for each port on which anything happened. `unmatched` is by path."""
        self.collect()
        reports: dict[str, str] = {}
        with self._lock:
            for recording in self._recordings:
                is_latest = self._latest.get(recording.path) is recording
                requests = (unmatched or {}).get(recording.path, ()) if is_latest else ()
                if text := recording.report(requests):
                    namesakes = sum(name.split()[0] == recording.name for name in reports)
                    reports[recording.name + (f" ({namesakes + 1})" if namesakes else "")] = text
        return reports

    def close(self) -> None:
        with self._lock:
            while self._recordings:
                self._recordings.pop().close()
            self._latest.clear()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _drop_one_that_has_ended(self) -> bool:
        if oldest := next(filter(_Recording.has_ended, self._recordings), None):
            self._recordings.remove(oldest)
            if self._latest.get(oldest.path) is oldest:
                del self._latest[oldest.path]
            oldest.close()
        return bool(oldest)
