"""Having the kernel hand some of a process tree's system calls to us."""

import ctypes
import errno
import fcntl
import mmap
import os
import select
import struct
from collections.abc import Sequence

from fusetty.errors import refusal
from fusetty.host.log import ignored, ignoring
from fusetty.host.syscalls import Architecture, libc
from fusetty.run.calls.watches import NewFd, Outcome, Watch, WatchedCall, Watches

_LOAD, _AND, _IF_EQUAL, _RETURN = 0x20, 0x54, 0x15, 0x06
_NUMBER_AT, _ARCHITECTURE_AT, _ARGUMENTS_AT = 0, 4, 16
_ALLOW, _NOTIFY = (_RETURN, 0, 0, 0x7FFF0000), (_RETURN, 0, 0, 0x7FC00000)
_TRACE = (_RETURN, 0, 0, 0x7FF00000)
_SET_FILTER, _SPEC_ALLOW, _NEW_LISTENER, _WAIT_KILLABLE = 1, 4, 8, 32
_PR_SET_NO_NEW_PRIVS = 38
_RECEIVE, _SEND, _IS_VALID = 0xC0502100, 0xC0182101, 0x80082102
_ADD_FD, _SET_FLAGS = 0x40182103, 0x40082104
_NOTIFICATION, _RESPONSE = struct.Struct("QI4xi12x6Q"), struct.Struct("QqiI")
_CONTINUE = _SYNC_WAKE_UP = 1
_MOST_TAKEN = 10_000

_latest = mmap.mmap(-1, _NOTIFICATION.size)  # the front and the supervisor share it

_Rule = tuple[int, int, int, int]


def _rules(watch: Watch, action: _Rule) -> list[_Rule]:
    """Take the action if every test holds, and otherwise go on to the rule after these."""
    rules = [action]
    for test in watch.tests:
        jumps = (0, len(rules)) if test.equal else (len(rules), 0)
        load = (_LOAD, 0, 0, _ARGUMENTS_AT + 8 * test.position + 4 * test.upper)
        rules[:0] = load, (_AND, 0, 0, test.mask), (_IF_EQUAL, *jumps, test.value)
    return rules


def program(architecture: Architecture, watches: Watches, action: _Rule = _NOTIFY) -> bytes:
    """The filter, in classic BPF."""
    rules = [(_LOAD, 0, 0, _ARCHITECTURE_AT), (_IF_EQUAL, 1, 0, architecture.audit), _ALLOW]
    rules.append((_LOAD, 0, 0, _NUMBER_AT))
    for number, of_call in watches.items():
        tests = [rule for watch in of_call for rule in _rules(watch, action)]
        rules += (_IF_EQUAL, 0, len(tests) + 1, number), *tests, _ALLOW
    return b"".join(struct.pack("HBBI", *rule) for rule in (*rules, _ALLOW))


def install(architecture: Architecture, watches: Watches) -> int:
    """Put the filter on this process and its future children, and return its listener.

    EBUSY means that a listener watches this process already.
    """
    rules = program(architecture, watches)
    return _set_filter(architecture, rules, _NEW_LISTENER | _SPEC_ALLOW | _WAIT_KILLABLE)


def install_for_tracer(architecture: Architecture, watches: Watches) -> None:
    """Add a filter at whose calls a thread stops for its tracer. A listener's filter comes first.

    These calls fail with ENOSYS in a thread whose tracer has not asked for such stops.
    """
    _set_filter(architecture, program(architecture, watches, _TRACE), _SPEC_ALLOW)


def _set_filter(architecture: Architecture, rules: bytes, flags: int) -> int:
    code = ctypes.create_string_buffer(rules)
    header = struct.pack("HP", len(rules) // 8, ctypes.addressof(code))
    for _ in range(3):
        listener: int = libc.syscall(architecture.numbers["seccomp"], _SET_FILTER, flags, header)
        if listener >= 0:
            return listener
        failure = ctypes.get_errno()
        if failure == errno.EINVAL:  # before Linux 5.19
            flags &= ~_WAIT_KILLABLE
        elif failure == errno.EACCES:
            libc.prctl(_PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0)
    raise refusal(failure)


class Listener:
    """The descriptor on which the kernel hands us the watched calls."""

    def __init__(self, fd: int) -> None:
        self.fd = fd
        os.set_inheritable(fd, False)
        with ignoring(OSError):  # before Linux 6.6
            fcntl.ioctl(fd, _SET_FLAGS, _SYNC_WAKE_UP)  # caller and listener take turns on one core

    def receive(self) -> "Notification":
        """Blocks until a call comes. Raises OSError if a signal has taken it back."""
        raw = bytearray(_NOTIFICATION.size)
        fcntl.ioctl(self.fd, _RECEIVE, raw)
        _latest[:] = raw
        return Notification(self.fd, _NOTIFICATION.unpack(raw))

    def stand_in(self) -> None:
        """Let every call through from now on, also those that a dead supervisor had taken."""
        latest, *rest = _NOTIFICATION.unpack(_latest)
        for taken in range(latest - _MOST_TAKEN, latest + 2):  # the kernel counts upwards
            Notification(self.fd, (taken % 2**64, *rest)).finish(None)
        poll = select.poll()
        poll.register(self.fd, select.POLLIN)
        while poll.poll()[0][1] & select.POLLIN:
            with ignoring(OSError):
                self.receive().finish(None)

    def is_unused(self) -> bool:
        """Whether every process that had the filter is gone."""
        poll = select.poll()
        poll.register(self.fd, select.POLLHUP)
        return bool(poll.poll(0))


class Notification(WatchedCall):
    """A watched call that has come through the listener."""

    __slots__ = ("_id", "_listener")

    def __init__(self, listener: int, fields: Sequence[int]) -> None:
        self._listener, self.arguments = listener, fields[3:]
        self._id, self.thread, self.number = fields[:3]

    def write(self, address: int, data: bytes) -> None:
        # If a signal has taken the call back, the program may be using that memory again.
        fcntl.ioctl(self._listener, _IS_VALID, struct.pack("Q", self._id))
        super().write(address, data)

    def finish(self, outcome: Outcome) -> None:
        if outcome is None:
            response = _RESPONSE.pack(self._id, 0, 0, _CONTINUE)
        else:
            result = self._hand_over(outcome) if isinstance(outcome, NewFd) else outcome
            response = _RESPONSE.pack(self._id, max(result, 0), min(result, 0), 0)
        try:
            fcntl.ioctl(self._listener, _SEND, response)
        except OSError as error:  # a signal has taken the call back
            ignored(error)

    def _hand_over(self, descriptor: NewFd) -> int:
        flags = os.O_CLOEXEC if descriptor.close_on_exec else 0
        placed, number = descriptor.number is not None, descriptor.number or 0
        order = bytearray(struct.pack("Q4I", self._id, placed, descriptor.fd, number, flags))
        try:
            return int(fcntl.ioctl(self._listener, _ADD_FD, order))
        except OSError as error:
            return -(error.errno or errno.EIO)
        finally:
            os.close(descriptor.fd)
