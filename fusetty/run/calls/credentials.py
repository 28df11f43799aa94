"""Showing the groups and owners that a user namespace cannot name.

A user who is not root may map only its own ids there, and all others appear as nobody's. The kernel
still grants what the true groups allow.
"""

import errno
import os
import struct
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from fusetty.host.syscalls import this_architecture
from fusetty.run.calls.watches import Outcome, Watch, WatchedCall

_OWNER = struct.Struct("=2I")  # a uid and a gid
_OWNER_IN_STATX = 20

_shown_groups: dict[int, int] = {}  # of the nodes that are to seem root's, by their device numbers


def watches(true_groups: Sequence[int]) -> list[Watch]:
    """`true_groups` are those that this process had before it entered its namespaces."""
    if list(true_groups) == os.getgroups():
        return []
    return [Watch("getgroups", partial(_getgroups, true_groups, _gid_map("self")))]


def show_as_roots(rdev: int, gid: int) -> None:
    """Make the node with this device number seem to belong to root and that group."""
    _shown_groups[rdev] = gid


def with_owner(result: bytes, rdev: int, is_statx: bool = False) -> bytes:
    """The result of a node's stat or statx, as the command is to see it."""
    if rdev not in _shown_groups:
        return result
    at = _OWNER_IN_STATX if is_statx else this_architecture().stat_owner_at
    return result[:at] + _OWNER.pack(0, _shown_groups[rdev]) + result[at + _OWNER.size :]


def _getgroups(groups: Sequence[int], our_map: str, request: WatchedCall) -> Outcome:
    if _gid_map(request.thread) != our_map:
        return None  # it has made a user namespace of its own
    if room := request.integer(0):
        if room < len(groups):
            return -errno.EINVAL
        request.write(request.arguments[1], struct.pack(f"{len(groups)}I", *groups))
    return len(groups)


def _gid_map(thread: int | str) -> str:
    return Path(f"/proc/{thread}/gid_map").read_text()
