"""Mounts that outlast a test: what went wrong in one test must not reach the next."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Container
from typing import TYPE_CHECKING

from fusetty.errors import Error

if TYPE_CHECKING:
    from fusetty.client.mount import Mount


class LastingMounts:
    """Frees the names of removed ports, and has a mount whose server has died made anew."""

    def __init__(self) -> None:
        self._fixtures: dict[Mount, tuple[str, Callable[[], object]]] = {}
        self._with_removals: set[Mount] = set()
        self._dead: set[Mount] = set()

    def add(self, mount: Mount, fixture: str, tear_down: Callable[[], object]) -> None:
        """`tear_down` ends the fixture that made the mount, and all that depend on it."""
        self._fixtures[mount] = fixture, tear_down

    def note_removal(self, mount: Mount) -> None:
        """A port of this mount has been removed."""
        self._with_removals.add(mount)

    def discard(self, mount: Mount) -> None:
        """This mount is being closed."""
        self._fixtures.pop(mount, None)
        self._with_removals.discard(mount)

    def death_behind(self, raised: BaseException | None, fixtures: Container[str]) -> Error | None:
        """The error to fail with instead, if a test that has these fixtures has lost a server."""
        if not (self._fixtures and isinstance(raised, Exception)):
            return None
        from fusetty.client.servers import how_it_ended

        for mount, (fixture, _) in self._fixtures.items():
            is_suspect = fixture in fixtures or isinstance(raised, Error | OSError)
            if is_suspect and (ending := how_it_ended(mount._server, mount.path)):
                self._dead.add(mount)
                error = Error(f"{ending}; the next test gets a new {fixture}")
                error.__cause__ = raised
                return error
        return None

    def after_test(self) -> None:
        """Call it once a test has been torn down and reported."""
        while self._dead:
            if found := self._fixtures.pop(self._dead.pop(), None):
                # Whatever still used the mount will fail, and the cause has been reported.
                with contextlib.suppress(Exception):
                    found[1]()
        while self._with_removals:
            from fusetty.client.controls import write_control

            # A failed test's traceback keeps its files open, and each would hold a name in /dev.
            with contextlib.suppress(Error, OSError):
                write_control(self._with_removals.pop().path, ".free-names", "1")
