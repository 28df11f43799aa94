"""The way from what is attached to the program."""

from collections.abc import Callable, Mapping
from functools import partial

from fusetty.errors import Error
from fusetty.far_ends.connection import Command
from fusetty.far_ends.far_end import FarEnd
from fusetty.far_ends.replies import Item

LIMIT = 64 * 1024  # bytes held in each direction, before their sender is held up


class PortLine:
    """If it `holds`, data waits until a program is ready to read it.

    If it `drops`, that is so only from the open on, and what comes before is lost.
    """

    def __init__(self, end: FarEnd, holds: bool, drops: bool) -> None:
        self._end, self._holds, self._drops = end, holds, drops
        self._held: list[Item] = []
        self._held_size = 0
        # What a discard must not lose: each line's last change, and functions yet to be called.
        self._levels: dict[object, Command] = {}
        self._uncalled: list[Callable[[], object]] = []

    def give(self, item: Item) -> None:
        """In its turn. A function is called once all before it has arrived."""
        self.release()
        if isinstance(item, Mapping):
            self._note(item)
            self._end._queue(item)
        elif callable(item):
            self._uncalled.append(item)
            (self._held.append if self._held else self._end._queue)(partial(self._call, item))
        elif item and (self._end._peer_program.is_open or not self._drops):
            self._held.append(item)
            self._held_size += len(item)
            self.release()

    def give_now(self, command: Command) -> None:
        """Ahead of all that waits."""
        self._note(command)
        with self._end._unless_gone():
            self._end._connection.at_once(
                {"now": True, **command} if "line" in command else command
            )

    def release(self) -> None:
        """Pass on what is held, if its time has come."""
        if self._held and not (self._holds and self._end._peer_program.ready_at is None):
            self._end._queue(*self._held)
            self._held, self._held_size = [], 0

    def has_room(self) -> bool:
        """Whether the peer may give more."""
        return self._held_size < LIMIT and not self._end._outbox.items

    def discard(self) -> None:
        """Forget the data that has not begun to leave."""
        self._held, self._held_size = [], 0
        self._end._discard_queued()
        self._end._queue(*self._levels.values(), *(partial(self._call, f) for f in self._uncalled))

    def end(self, complaint: str | None) -> None:
        """With no hangup, which would take from the program what it has not yet read."""
        self._end._stopping = True
        self._end._failure = Error(complaint) if complaint else None

    def _note(self, command: Command) -> None:
        if "line" in command:
            self._levels[command["line"]] = command

    def _call(self, function: Callable[[], object]) -> None:
        self._uncalled.remove(function)
        function()
