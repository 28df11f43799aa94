"""What /proc says about a process, or about the machine."""

import os
from pathlib import Path


def crowding():
    """About how many times slower than alone a process runs just now."""
    average, _, _, runnable, _ = Path("/proc/loadavg").read_text().split()
    return max(1, max(float(average), int(runnable.partition("/")[0])) / os.cpu_count())


def resident_kib(pid):
    return int(Path(f"/proc/{pid}/status").read_text().partition("VmRSS:")[2].split()[0])


def _tasks(pid, name):
    return [path.read_text() for path in Path(f"/proc/{pid}/task").glob(f"*/{name}")]


def cpu_seconds(pid):
    return sum(int(text.split()[0]) for text in _tasks(pid, "schedstat")) / 1e9


def state(pid):
    """R, S, T, Z and so on, or None if there is no such process."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0]
    except OSError:
        return None


def is_waiting_on_fuse(pid):
    try:
        return any("request_wait_answer" in text or "fuse" in text for text in _tasks(pid, "wchan"))
    except OSError:
        return False


def waits_in_call(pid):
    """Whether a thread sleeps in read, readv, write or openat."""
    numbers = {"x86_64": (0, 19, 1, 257), "aarch64": (63, 65, 64, 56)}[os.uname().machine]
    calls = {text.split()[0] for text in _tasks(pid, "syscall")}
    return state(pid) == "S" and not calls.isdisjoint(map(str, numbers))
