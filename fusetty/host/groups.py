"""Which groups this process can give a file to."""

from pathlib import Path


def is_mapped(gid: int) -> bool:
    """Whether our user namespace has this group. If not, no file of that group can be written."""
    try:
        rows = Path("/proc/self/gid_map").read_text().splitlines()
    except FileNotFoundError:  # a kernel without user namespaces
        return True
    ranges = (map(int, row.split()) for row in rows)
    return any(first <= gid < first + count for first, _, count in ranges)
