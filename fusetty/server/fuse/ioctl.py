"""Getting an ioctl's data from its caller and back.

FUSE carries the data only if the command's number holds its size. TCGETS and its kin are older
than that, so for them we reach into the caller's memory while it waits.
"""

import errno
import logging
import socket
from collections.abc import Callable
from functools import partial

from fusetty.engine.calls import Handle
from fusetty.host import launcher, messages
from fusetty.host.memory import DirectMemory
from fusetty.host.ptrace import ERESTARTNOINTR
from fusetty.model import abi
from fusetty.server.fuse.channel import IoctlCall
from fusetty.server.fuse.proxies import Proxies
from fusetty.server.fuse.restarts import Restarts

log = logging.getLogger(__name__)

# struct serial_struct is shorter in 32 bits, but differs only in pointers that are 0 for us.
_SIZES_IN_32_BITS = dict.fromkeys((abi.TIOCGSERIAL, abi.TIOCSSERIAL), 60)


class Ioctls:
    """Copies the data with our own ptrace rights, or else has a proxy copy it."""

    def __init__(self, proxies: Proxies, restarts: Restarts) -> None:
        self._proxies, self._restarts, self._memory = proxies, restarts, DirectMemory()
        self._explained: set[bool] = set()

    def perform(
        self, call: IoctlCall, handle: Handle, command: int, value: int, data: bytes, compat: bool
    ) -> None:
        takes, gives = handle.ioctl_shape(command)
        if command >> 16 or not (takes or gives):
            call.give = bytes
            handle.ioctl(call, command, value, data)
            return
        size = takes or gives
        if compat:
            size = _SIZES_IN_32_BITS.get(command, size)

        call.give = partial(self._give, call, value, size)
        if not takes:
            handle.ioctl(call, command, value, b"")
            return

        def proceed(taken: bytes) -> None:
            handle.ioctl(call, command, value, taken.ljust(takes, b"\0"))

        def proceed_later(code: int, taken: bytes) -> None:
            if code:
                call.fail(code)
            elif not call.done:
                call.on_interrupt = None
                call.attempt(partial(handle.ioctl_shape, command))  # it may have hung up meanwhile
                if not call.done:
                    call.attempt(partial(proceed, taken))

        try:
            taken = self._memory.read(call.pid, value, size)
        except PermissionError:
            call.on_interrupt = lambda _: call.fail(ERESTARTNOINTR)  # a tty would not have waited
            self._ask_proxies("read", call.pid, [value, size], proceed_later)
        else:
            proceed(taken)

    def _give(self, call: IoctlCall, address: int, size: int, result: bytes) -> bytes | None:
        try:
            self._memory.write(call.pid, address, result[:size])
        except PermissionError:
            call.settle()  # no signal may end the call while a proxy could still write
            self._ask_proxies(
                "write", call.pid, [address, *result[:size]], lambda code, _: call.reply(code)
            )
            return None
        return b""

    def _ask_proxies(
        self, kind: str, pid: int, numbers: list[int], then: Callable[[int, bytes], object]
    ) -> None:
        """Give `then` an errno or 0, and what was read."""

        def hear_proxy(answer: tuple[int, ...]) -> None:
            if answer:
                then(answer[0], bytes(each & 0xFF for each in answer[1:]))
            elif tracer := launcher.ask_tracer("memory", pid):
                self._restarts.when_readable(tracer, partial(hear_tracer, tracer))
            else:
                refuse()

        def hear_tracer(tracer: socket.socket) -> None:
            will_help = messages.receive(tracer).verb == "restart"
            then(ERESTARTNOINTR, b"") if will_help else refuse()

        def refuse() -> None:
            self._explain(pid)
            then(errno.EPERM, b"")

        self._proxies.ask_each(kind, pid, numbers, hear_proxy)

    def _explain(self, pid: int) -> None:
        if bool(pid) in self._explained:
            return
        self._explained.add(bool(pid))
        if pid:
            log.warning(
                "process %d got EPERM, because this server may not reach its memory (ptrace); "
                "start it with 'fusetty run --mount DIR -- COMMAND', or see 'fusetty doctor'",
                pid,
            )
        else:
            log.warning(
                "a program in another pid namespace got EPERM, because this server cannot see it; "
                "share the pid namespace, as with --pid=container:NAME or --pid=host"
            )
