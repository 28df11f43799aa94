"""O_ASYNC on a node. FUSE drops the flag, so we keep it, and send the signals."""

import concurrent.futures
import contextlib
import errno
import fcntl
import os
import select
import signal
import struct
import termios
import threading
from collections.abc import Iterator

from fusetty.host import processes
from fusetty.host.log import ignoring
from fusetty.host.memory import copy_descriptor
from fusetty.host.syscalls import libc
from fusetty.model import abi
from fusetty.model.settings import INT
from fusetty.run.calls import files
from fusetty.run.calls.watches import Answerer, Argument, Later, Outcome, Watch, WatchedCall

_F_SETOWN_EX, _F_GETOWN_EX, _OWNER = 15, 16, struct.Struct("ii")  # its kind and number
_A_PROCESS, _A_GROUP = 1, 2
_CLONE_FILES = 0x400
_EVENTS = select.EPOLLIN | select.EPOLLOUT | select.EPOLLET
_CHECK_FOR_CLOSE = 2  # seconds


class Signallers:
    """The open files that have O_ASYNC."""

    def __init__(self) -> None:
        self._all: list[_Signaller] = []
        self._lock = threading.Lock()

    def watches(self) -> list[Watch]:
        get_flags, set_flags = Argument(1, fcntl.F_GETFL), Argument(1, fcntl.F_SETFL)
        with_async, fioasync = (
            Argument(2, os.O_ASYNC, mask=os.O_ASYNC),
            Argument(1, termios.FIOASYNC),
        )
        return [
            self._watch_if_any(self._get_flags, get_flags),
            files.watch_on_node("fcntl", self._set_flags, set_flags, with_async),
            self._watch_if_any(self._set_flags, set_flags),
            files.watch_on_node("ioctl", self._fioasync, fioasync),
            *(
                self._watch_if_any(self._note_holder, Argument(1, command))
                for command in (fcntl.F_SETOWN, _F_SETOWN_EX, fcntl.F_SETSIG)
            ),
        ]

    def _watch_if_any(self, answer: Answerer, test: Argument) -> Watch:
        """On an fcntl that is ours to answer only while some file has O_ASYNC."""

        def is_ours(request: WatchedCall) -> bool:
            return bool(self._all) and files.is_on_node(request)

        def answer_if_ours(request: WatchedCall) -> Later | None:
            return request.in_thread(answer) if is_ours(request) else None

        return Watch("fcntl", answer_if_ours, (test,), copies=is_ours)

    def _get_flags(self, request: WatchedCall) -> Outcome:
        with files.closing(request.copy_descriptor(request.integer(0))) as file, self._lock:
            return fcntl.fcntl(file, fcntl.F_GETFL) | os.O_ASYNC if self._find(file) else None

    def _note_holder(self, request: WatchedCall) -> None:
        fd = request.integer(0)
        with files.closing(request.copy_descriptor(fd)) as file, self._lock:
            if found := self._find(file):
                found.holder = processes.process_of(request.thread), fd
                found.expect(request)

    def _set_flags(self, request: WatchedCall) -> Outcome:
        return self._switch(request, bool(request.arguments[2] & os.O_ASYNC)) or None  # the rest

    def _fioasync(self, request: WatchedCall) -> Outcome:
        return self._switch(request, any(request.read(request.arguments[2], INT.size)))

    def _switch(self, request: WatchedCall, on: bool) -> int:
        fd = request.integer(0)
        with files.closing(request.copy_descriptor(fd)) as file, self._lock:
            found = self._find(file)
            if found and not on:
                self._all.remove(found)
                found.wanted = False
            elif on and not found:
                process = processes.process_of(request.thread)
                try:
                    group = _foreground(file)
                except OSError:
                    return -errno.ENOTTY  # as Linux says after a hangup
                if not _OWNER.unpack(fcntl.fcntl(file, _F_GETOWN_EX, bytes(_OWNER.size)))[1]:
                    with ignoring(ProcessLookupError):
                        fcntl.fcntl(file, fcntl.F_SETOWN, -group or process)  # as a tty does
                self._all.append(signaller := _Signaller(file, process, fd))
                threading.Thread(target=self._serve, args=(signaller,), daemon=True).start()
        return 0

    def _find(self, file: int) -> "_Signaller | None":
        return next((each for each in self._all if each.identity.is_of(file)), None)

    def _serve(self, signaller: "_Signaller") -> None:
        with ignoring(OSError):
            signaller.run()
        with self._lock:
            if signaller in self._all:
                self._all.remove(signaller)
            signaller.close()


def _foreground(file: int) -> int:
    try:
        return int(INT.unpack(fcntl.ioctl(file, abi.FOREGROUND_FOR_ANYONE, bytes(INT.size)))[0])
    except OSError as error:
        if error.errno != errno.ENOTTY:  # a stream that is no terminal, such as a wire
            raise
    return 0


class _Identity:
    """Knows an open file again without keeping it open, which would put off its last close.

    epoll does: it names an entry by the file and its descriptor's number, and holds neither.
    """

    def __init__(self, file: int, events: int) -> None:
        self.epoll, self._lock = select.epoll(), threading.Lock()
        self._spare = os.open(os.devnull, os.O_RDONLY)
        self._slot = os.dup(self._spare)
        with self._in_slot(file):
            self.epoll.register(self._slot, events)

    def is_of(self, file: int) -> bool:
        with self._in_slot(file):
            try:
                self.epoll.register(self._slot, 0)
            except FileExistsError:
                return True
            self.epoll.unregister(self._slot)
        return False

    def is_open(self) -> bool:
        with open(f"/proc/self/fdinfo/{self.epoll.fileno()}", "rb") as info:
            return b"tfd:" in info.read()

    def close(self) -> None:
        self.epoll.close()
        os.close(self._spare)
        os.close(self._slot)

    @contextlib.contextmanager
    def _in_slot(self, file: int) -> Iterator[None]:
        with self._lock:
            os.dup2(file, self._slot, inheritable=False)
            try:
                yield
            finally:
                os.dup2(self._spare, self._slot, inheritable=False)


class _Signaller:
    """Only the kernel can send a true si_code, si_band and si_fd. So a pipe of ours has O_ASYNC,
    with the node's owner and signal, and we stir it whenever the node has news."""

    def __init__(self, file: int, process: int, fd: int) -> None:
        self.wanted, self._fd = True, fd
        self.holder = process, fd  # where to find the file, and so its owner and signal
        self.identity = _Identity(file, _EVENTS)
        self.identity.epoll.poll(0)  # what is there already is no news
        self._ends = self._reading, self._writing = os.pipe()
        with concurrent.futures.ThreadPoolExecutor(1) as thread:
            thread.submit(self._arm_under_the_callers_number).result()
        self._take_owner_from(file)

    def run(self) -> None:
        while self.wanted and self.identity.is_open():
            for _, events in self.identity.epoll.poll(_CHECK_FOR_CLOSE):
                if (
                    events & select.EPOLLHUP
                    and events & (select.EPOLLERR | select.EPOLLIN) != select.EPOLLIN
                ):
                    continue  # a hangup sends no SIGIO
                # If the caller has closed its descriptor, the owner is the last that we saw.
                with (
                    ignoring(OSError),
                    files.closing(copy_descriptor(*self.holder)) as file,
                ):
                    if self.identity.is_of(file):
                        self._take_owner_from(file)
                if self.wanted:
                    self._send(self._reading if events & select.EPOLLIN else self._writing)

    def expect(self, request: WatchedCall) -> None:
        """Take the owner or signal from the fcntl that sets it, in case we cannot ask the file."""
        command, value = request.integer(1), request.integer(2)
        if command == _F_SETOWN_EX:
            self._owner = request.read(request.arguments[2], _OWNER.size)
        elif command == fcntl.F_SETOWN:
            self._owner = _OWNER.pack(_A_GROUP if value < 0 else _A_PROCESS, abs(value))
        elif 0 <= value < signal.NSIG:
            self._signal = value

    def close(self) -> None:
        self.identity.close()
        for end in self._ends:
            os.close(end)

    def _arm_under_the_callers_number(self) -> None:
        """si_fd is the number that F_SETFL was given, which only a thread's own table has free."""
        private = libc.unshare(_CLONE_FILES) == 0
        for end in sorted(self._ends, key=lambda end: end != self._fd):
            fcntl.fcntl(os.dup2(end, self._fd) if private else end, fcntl.F_SETFL, os.O_ASYNC)

    def _take_owner_from(self, file: int) -> None:
        self._owner = fcntl.fcntl(file, _F_GETOWN_EX, bytes(_OWNER.size))
        self._signal = fcntl.fcntl(file, fcntl.F_GETSIG)

    def _send(self, end: int) -> None:
        """A write signals the reading end's owner with POLL_IN, and a read the other's."""
        with ignoring(ProcessLookupError):
            fcntl.fcntl(end, fcntl.F_SETSIG, self._signal)
            fcntl.fcntl(end, _F_SETOWN_EX, self._owner)
            os.write(self._writing, b".")
            os.read(self._reading, 1)
            fcntl.fcntl(end, fcntl.F_SETOWN, 0)
