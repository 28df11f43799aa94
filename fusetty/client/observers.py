"""Tells whoever reports on a test of the mounts, ports and far ends that it uses.

It imports nothing, because pytest loads it in every project that has us installed.
"""

from collections.abc import Callable

# Each is called with "mount" or "port" and a new one, with "far end" and one that is starting, with
# "remove" and a Mount that has lost a port, or with "unmount" and one that is about to close.
# "made" comes with a far end that has been constructed. "adding" comes before ports are made, with
# the keys of each by its path; the observer may change them.
observers: list[Callable[[str, object], None]] = []


def announce(event: str, subject: object) -> None:
    for observer in observers[-1:]:  # pytest may be running inside pytest
        observer(event, subject)
