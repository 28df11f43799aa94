"""What the host says about the processes that call us. A `pid` may be a thread's id."""

import contextlib
import os
import signal
import time
from collections.abc import Iterator
from typing import NamedTuple

from fusetty.host.ptrace import SystemCall
from fusetty.host.syscalls import MACHINE, NAMES, NUMBERS

_CAP_SYS_ADMIN = 21
_PF_EXITING = 4
_FALLING_ASLEEP = 3.0  # seconds for a thread to get a processor, and reach its wait
_TYPED_CALLS = ("stat", "lstat", "newfstatat", "statx", "truncate")
_FLAGS_ARGUMENT = {"open": 1, "openat": 2}
# The same calls of a 32-bit x86 program. No 64-bit call with one of these numbers opens a name.
_TYPED_CALLS_32 = {106, 107, 195, 196, 300, 383, 193} if MACHINE == "x86_64" else set()
_FLAGS_ARGUMENT_32 = {5: 1, 295: 2} if MACHINE == "x86_64" else {}
_O_LARGEFILE_32 = 0o100000
_IGNORED_BY_DEFAULT = sum(
    1 << number - 1 for number in (signal.SIGCHLD, signal.SIGCONT, signal.SIGURG, signal.SIGWINCH)
)


class Signals(NamedTuple):
    """A thread's signals, as masks in which bit 0 is signal 1."""

    pending: int  # and not blocked
    ignored: int  # by choice or by default
    caught: int

    @property
    def disturbing(self) -> int:
        """The pending ones that would end a wait of a thread that is not traced."""
        return self.pending & ~self.ignored


class Process(NamedTuple):
    pid: int
    command: str
    state: str
    parent: int
    group: int
    session: int
    kernel_terminal: int
    kernel_foreground: int
    flags: int


def read_quietly(path: str) -> bytes:
    """A small file, without the fstat by which open() would wake a launcher above us."""
    fd = os.open(path, os.O_RDONLY)
    try:
        return os.read(fd, 1 << 16)
    finally:
        os.close(fd)


def _read(path: str) -> str:
    try:
        return read_quietly(path).decode(errors="replace")
    except OSError:
        return ""


def status_of(pid: int | str, field: str, base: int = 10) -> int:
    """The last number on that line of /proc/PID/status. It is 0 if the line or process is gone."""
    line = _read(f"/proc/{pid}/status").partition(f"\n{field}:")[2].partition("\n")[0]
    return int(line.split()[-1], base) if line else 0


def _has_bit(pid: int, field: str, bit: int) -> bool:
    return bool(status_of(pid, field, 16) >> bit & 1)


def describe(pid: int) -> Process | None:
    start, found, rest = _read(f"/proc/{pid}/stat").rpartition(") ")
    if not found:
        return None
    state, *numbers = rest.split()[:7]
    return Process(pid, start.partition("(")[2], state, *map(int, numbers))


def process_of(pid: int) -> int:
    return status_of(pid, "Tgid") or pid


def session_of(pid: int) -> int | None:
    try:
        return os.getsid(pid) if pid else None  # FUSE says 0 for a caller that we cannot see
    except OSError:
        return None


def group_of(pid: int) -> int | None:
    try:
        return os.getpgid(pid) if pid else None
    except OSError:
        return None


def _all_pids() -> Iterator[int]:
    return (int(name) for name in os.listdir("/proc") if name.isdigit())


def in_session(session: int) -> list[int]:
    return [pid for pid in _all_pids() if session_of(pid) == session]


def session_of_group(group: int) -> int | None:
    member = group if group_of(group) == group else None
    member = member or next((pid for pid in _all_pids() if group_of(pid) == group), 0)
    return session_of(member)


def ancestors(pid: int) -> Iterator[int]:
    while (process := describe(pid)) and (pid := process.parent):
        yield pid


def is_orphaned(group: int, session: int) -> bool:
    """No member has a parent in another group of the session, who could continue it."""
    for process in map(describe, in_session(session)):
        if process and process.group == group and process.state != "Z":
            parent = process.parent
            if session_of(parent) == session and group_of(parent) != group:
                return False
    return True


def signals(thread: int) -> Signals:
    """Raises OSError if it has gone."""
    words = read_quietly(f"/proc/{thread}/status").rpartition(b"\nSigPnd:")[2].split()
    own, shared, blocked, ignored, caught = (int(word, 16) for word in words[:9:2])
    return Signals((own | shared) & ~blocked, ignored | _IGNORED_BY_DEFAULT & ~caught, caught)


def ignores_or_blocks(pid: int, number: int) -> bool:
    return _has_bit(pid, "SigIgn", number - 1) or _has_bit(pid, "SigBlk", number - 1)


def is_pending(pid: int, number: int, for_thread: bool) -> bool:
    """Whether the signal is in this thread's own queue, or else in that of its process."""
    return _has_bit(pid, "SigPnd" if for_thread else "ShdPnd", number - 1)


def is_dying(pid: int) -> bool:
    """The kernel marks every thread with SIGKILL, whichever signal is killing it."""
    return _has_bit(pid, "SigPnd", signal.SIGKILL - 1)


def is_exiting(pid: int) -> bool:
    process = describe(pid)
    return process is None or bool(process.flags & _PF_EXITING)


def time_preempted(pid: int) -> float:
    """The seconds for which a thread has waited for a processor, or 0 if that is not known."""
    fields = _read(f"/proc/{pid}/schedstat").split()
    return int(fields[1]) / 1e9 if fields else 0


def is_admin(pid: int) -> bool:
    """Has CAP_SYS_ADMIN, and not merely in a user namespace of its own making."""
    same_namespace = _read(f"/proc/{pid}/uid_map") == _read("/proc/self/uid_map")
    return same_namespace and _has_bit(pid, "CapEff", _CAP_SYS_ADMIN)


def tiocsti_is_allowed() -> bool:
    return _read("/proc/sys/dev/tty/legacy_tiocsti").strip() != "0"


def leads_session(pid: int) -> bool:
    session = session_of(pid)
    return bool(session) and group_of(pid) == session and session in (pid, process_of(pid))


def tracer_of(pid: int) -> int:
    return status_of(pid, "TracerPid")


def has_file_size_limit(pid: int) -> bool:
    return _read(f"/proc/{pid}/limits").partition("Max file size")[2].lstrip()[:1].isdigit()


def current_call(pid: int) -> SystemCall | None:
    """The system call in which it sleeps. BlockingIOError means that it is not asleep yet."""
    try:
        fd = os.open(f"/proc/{pid}/syscall", os.O_RDONLY)
        try:
            for _ in range(4):
                number, *arguments = os.pread(fd, 256, 0).split()
                if number != b"running":
                    return SystemCall(int(number), tuple(int(each, 16) for each in arguments[:6]))
                os.sched_yield()
        finally:
            os.close(fd)
    except (FileNotFoundError, ProcessLookupError):
        return None
    raise BlockingIOError


def await_call(pid: int) -> SystemCall | None:
    deadline = time.monotonic() + _FALLING_ASLEEP
    while time.monotonic() < deadline:
        with contextlib.suppress(BlockingIOError):
            return current_call(pid)
        time.sleep(0.0002)
    raise TimeoutError


def with_plain_flags(pid: int, call: SystemCall | None) -> SystemCall | None:
    """An openat2 as the openat that it amounts to, since its flags lie in the caller's memory.

    Reading them takes the same rights as seeing the call did.
    """
    if call and NAMES.get(call.number) == "openat2":
        with (
            contextlib.suppress(OSError, OverflowError),
            open(f"/proc/{pid}/mem", "rb", 0) as memory,
        ):
            flags = int.from_bytes(os.pread(memory.fileno(), 8, call.arguments[2]), "little")
            return SystemCall(NUMBERS["openat"], (*call.arguments[:2], flags, 0, 0, 0))
    return call


def may_trace(pid: int) -> bool:
    try:
        return current_call(pid) is not None
    except OSError as error:
        return isinstance(error, BlockingIOError)


def minds_file_type(call: SystemCall) -> bool:
    """stat reports the type of the file that it names, and truncate refuses a device."""
    return NAMES.get(call.number) in _TYPED_CALLS or call.number in _TYPED_CALLS_32


def is_splice(call: SystemCall) -> bool:
    return NAMES.get(call.number) in ("splice", "sendfile", "copy_file_range")


def open_flags(call: SystemCall) -> int | None:
    position = _FLAGS_ARGUMENT.get(NAMES.get(call.number, ""), _FLAGS_ARGUMENT_32.get(call.number))
    return None if position is None else call.arguments[position]


def opens_small_files_only(call: SystemCall) -> bool:
    position = _FLAGS_ARGUMENT_32.get(call.number)
    return position is not None and not call.arguments[position] & _O_LARGEFILE_32


def signal_process(pid: int, session: int, number: int) -> None:
    if session_of(pid) == session:
        with contextlib.suppress(OSError):
            os.kill(pid, number)


def signal_group(group: int, session: int, number: int) -> None:
    if session_of_group(group) == session:  # the number may since have gone to a stranger
        with contextlib.suppress(OSError):
            os.killpg(group, number)
