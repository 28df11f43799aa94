"""The files under ctl/NAME/, as attributes and methods."""

import contextlib
import errno
import json
import os
import re
import shlex
from collections.abc import Iterator, Mapping
from typing import Any

from fusetty.client.arguments import as_bytes, as_format, as_level, as_pattern, as_timeout
from fusetty.client.controls import explaining_death, has_control, read_control, write_control
from fusetty.client.device_names import node_behind
from fusetty.client.observers import announce
from fusetty.client.received import Received
from fusetty.client.search import Sought
from fusetty.client.states import wait_for_state
from fusetty.client.streams import Trace as Trace
from fusetty.errors import Error
from fusetty.model.adapters import usb as usb_identity
from fusetty.model.config.options import PathLike
from fusetty.model.text import quote, show_bytes

__tracebackhide__ = True

_ASSIGNABLE = ("dcd", "dsr", "cts", "ri", "format")
_FORCING = "Assign True or False to force it, and None to give it back to the cable."
_SPELLINGS = {
    **dict.fromkeys(("cd", "car", "carrier", "rlsd"), "dcd"),
    **dict.fromkeys(("ring", "rng"), "ri"),
    **dict.fromkeys(("baud", "baudrate", "speed", "parity", "bytesize", "stopbits"), "format"),
}


def assignable_meant(name: str) -> str | None:
    """The attribute of Port that someone who assigns to `name` has in mind."""
    return name.lower() if name.lower() in _ASSIGNABLE else _SPELLINGS.get(name.lower())


class _Level:
    def __init__(self, about: str) -> None:
        self.__doc__ = about

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, port: "Port", owner: type | None = None) -> bool:
        return self if port is None else port._read(self._name).strip() == "1"


class _Output(_Level):
    def __set__(self, port: "Port", level: object) -> None:
        raise AttributeError(f"{self._name} is driven by the program that has the port open")


class _Input(_Level):
    def __set__(self, port: "Port", level: bool | None) -> None:
        level = as_level(level, self._name)
        port._write(self._name, "auto" if level is None else str(int(level)))


class Port:
    """A serial port or console of any mount, seen from its other side."""

    path: str
    name: str
    dcd = _Input(f"Carrier detect. {_FORCING}")
    dsr = _Input(f"Data set ready. {_FORCING}")
    cts = _Input(f"Clear to send. {_FORCING}")
    ri = _Input(f"Ring indicator. {_FORCING}")
    dtr = _Output("Data terminal ready. Only the program that has the port open can change it.")
    rts = _Output("Request to send. Only the program that has the port open can change it.")

    def __init__(self, path: PathLike) -> None:
        node = node_behind(path)
        vars(self).update(path=str(node), name=node.name)
        self._mount = node.parent
        self._controls = self._mount / "ctl" / self.name
        if not has_control(self._mount, f"{self.name}/event"):
            raise Error(f"{path} is not a port or console of a fusetty mount; see 'fusetty status'")
        announce("port", self)

    def __setattr__(self, name: str, value: object) -> None:
        """A level or a setting that would not reach the port is a mistake. A label is not."""
        if callable(getattr(Port, name, None)) and not callable(value) and name[0] != "_":
            raise AttributeError(f"{name} is a method; call it")
        is_for_the_port = assignable_meant(name) or value is None or isinstance(value, bool)
        if is_for_the_port and type(self) is Port and name[0] != "_" and name not in dir(self):
            meant = assignable_meant(name) or ", ".join(_ASSIGNABLE)
            raise AttributeError(f"a Port has no {name}; assign to {meant}")
        super().__setattr__(name, value)

    def __fspath__(self) -> str:
        return self.path

    def __repr__(self) -> str:
        return f"Port({self.path!r})"

    @property
    def device(self) -> str | None:
        """Its name in a private /dev. None if it has no adapter, or is unplugged."""
        device: str | None = self.status().get("device")
        return device

    @property
    def format(self) -> str:
        """The far end's own, such as "57600 8N1"; with "auto", it understands any."""
        return self._read("format").strip()

    @format.setter
    def format(self, format: str | None) -> None:
        self._write("format", as_format(format))

    def send(self, data: bytes) -> None:
        """Give the port bytes to receive. Returns when the last has arrived."""
        left = memoryview(as_bytes(data, "what is sent"))
        with self._explaining("wire"), open(self._controls / "wire", "r+b", buffering=0) as wire:
            while left:
                left = left[os.write(wire.fileno(), left) :]

    def recv(self, size: int | None = None, timeout: float | None = 5) -> bytes:
        """Bytes that the port has sent: exactly `size` of them, or with no size, whatever is there.

        If time runs out, it returns what has come so far. It raises Error if a far end is running,
        since that takes all that the port sends.
        """
        if size is not None and not (hasattr(size, "__index__") and size >= 0):
            raise Error(f"the size is {quote(size)}; use a count of bytes, or call recv_until")
        with self._received(timeout) as received:
            data = received.stream.data
            if size is None:
                received.more(wait=not data)
            while size and len(data) < size and received.more(size - len(data)):
                pass
            return received.stream.take(len(data) if size is None else size)

    def recv_until(self, terminator: bytes, timeout: float | None = 5) -> bytes:
        """What the port has sent, up to and with `terminator`. Raises Error if time runs out."""
        match = self.expect(terminator, timeout)
        return match.string[: match.end()]

    def expect(
        self, pattern: bytes | re.Pattern[bytes], timeout: float | None = 5
    ) -> re.Match[bytes]:
        """Take what the port has sent, up to the end of a match. Raises Error if time runs out.

        What follows the match, or all of it if there is none, stays for the next call.
        """
        sought = Sought(as_pattern(pattern, "what is expected"))
        if not sought.pattern.pattern:
            raise Error("what is expected is empty; give the bytes to wait for")
        with self._received(timeout) as received:
            while not (found := received.stream.take_match([sought])):
                if not received.more():
                    when = "before it was removed" if received.is_gone else f"within {timeout:g} s"
                    saw = self._describe(bytes(received.stream.data))
                    raise Error(f"{self.name} did not send {quote(pattern)} {when}; {saw}")
            return found[1]

    def wait_for(self, *, timeout: float | None = 5, **state: int) -> None:
        """Wait until `open`, `present`, `speed` and the lines that are named all have these values.

        Raises Error if time runs out.
        """
        with self.trace() as trace:
            try:
                wait_for_state(trace, self.status, state, as_timeout(timeout))
            except EOFError:
                raise self._gone() from None

    def send_break(self) -> None:
        """Have the port receive a break, as if the device had held the line low."""
        self._write("event", "break")

    def parity_error(self, byte: int) -> None:
        """Have it receive this byte with a parity error. Not every adapter tells the program."""
        self._write("event", f"parity {byte}")

    def framing_error(self, byte: int) -> None:
        """Have it receive this byte with a framing error. Not every adapter tells the program."""
        self._write("event", f"framing {byte}")

    def overrun(self) -> None:
        """Count an overrun, as TIOCGICOUNT shows it. No data is lost."""
        self._write("event", "overrun")

    def hangup(self) -> None:
        """Hang the terminal up, whatever CLOCAL says. The port stays, and can be opened again."""
        self._write("event", "hangup")

    def stall(self) -> None:
        """Stop taking data, as a device that has hung does, until `resume` or an unplug.

        Writes fill the driver's buffers and then block, as `tcdrain` does. Input still flows.
        """
        self._write("event", "stall")

    def resume(self) -> None:
        """End a `stall`. What the program's driver still holds is then sent."""
        self._write("event", "resume")

    def unbind(self) -> None:
        """Have the driver let go: the tty goes, and the USB device and its other ports stay."""
        self._write("event", "unbind")

    def bind(self) -> None:
        """Bring the tty back after `unbind`. Raises Error if the device is unplugged."""
        self._write("event", "bind")

    def reset(self) -> None:
        """A USB reset: each tty of the device goes and comes back, and the device stays."""
        self._write("event", "reset")

    def unplug(self) -> None:
        """Pull it out, with the other ports of its USB device."""
        self._write("event", "unplug")

    def plug(self, *, usb: Mapping[str, object] | None = None) -> None:
        """Plug it in again, with its first settings. With `usb`, it comes as another device."""
        identity = usb_identity.checked({} if usb is None else usb)
        words = (
            f"{key}={hex(value) if isinstance(value, int) else shlex.quote(value)}"
            for key, value in identity.items()
        )
        self._write("event", " ".join(("plug", *words)))

    def refuse(self, call: str | None, error: int | str = "", times: int | None = None) -> None:
        """Make open, read, write or an ioctl fail, so many times or always. None ends them all."""
        name = errno.errorcode.get(error, error) if isinstance(error, int) else error
        self._write("refuse", f"{call} {name} {'' if times is None else times}")

    def set_faults(
        self,
        *,
        bit_error_rate: float = 0,
        drop_rate: float = 0,
        latency: float = 0,
        seed: int = 0,
    ) -> None:
        """Damage what the port receives. With no arguments, stop doing so."""
        self._write("faults", f"{bit_error_rate=!s} {drop_rate=!s} {latency=!s} {seed=!s}")

    def set_far_faults(
        self, *, bit_error_rate: float = 0, drop_rate: float = 0, seed: int = 0
    ) -> None:
        """Damage what the far end hears. With no arguments, stop doing so."""
        self._write("far_faults", f"{bit_error_rate=!s} {drop_rate=!s} {seed=!s}")

    def status(self) -> dict[str, Any]:
        """Its settings, lines, queues and counters at this moment: the `status` control file."""
        status: dict[str, Any] = json.loads(self._read("status"))
        return status

    def screen(self) -> str:
        """What a console shows, as text. Raises Error for a serial port."""
        return self._read("screen")

    def trace(self) -> Trace:
        """The port's events from now on. Close it, or use it in a `with` block."""
        with self._explaining("trace"):
            return Trace(self._controls / "trace")

    @contextlib.contextmanager
    def _received(self, timeout: float | None) -> Iterator[Received]:
        with self._explaining("wire"), Received(self._controls, as_timeout(timeout)) as received:
            yield received

    def _describe(self, sent: bytes) -> str:
        if sent:
            return f"it sent {show_bytes(sent, limit=200)}"
        with contextlib.suppress(Error, OSError):
            status = self.status()
            if status["counters"].get("rx") and not status["counters"].get("tx"):
                return "it has only received, so ask the port that the program writes to"
            if not status["open"]:
                return "it sent nothing, and no program has it open"
        return "it sent nothing"

    def _read(self, name: str) -> str:
        with self._explaining(name):
            return read_control(self._mount, f"{self.name}/{name}")

    def _write(self, name: str, text: str) -> None:
        with self._explaining(name):
            write_control(self._mount, f"{self.name}/{name}", text)

    @contextlib.contextmanager
    def _explaining(self, name: str) -> Iterator[None]:
        try:
            with explaining_death(self._mount):
                yield
        except FileNotFoundError:
            if self._controls.exists():
                raise Error(f"{self.name} has no {name}; it is another kind of device") from None
            raise self._gone() from None

    def _gone(self) -> Error:
        return Error(f"{self.name} is gone: it was removed, or its mount has ended")
