"""The ports and the device, which are made anew for each run on one mount."""

import contextlib
import os
import re
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from fusetty.client import place
from fusetty.client.controls import write_control
from fusetty.client.mount import Mount
from fusetty.client.port import Port
from fusetty.errors import Error
from fusetty.explore.rehearsed import RehearsedReplay
from fusetty.far_ends.choice import Choice
from fusetty.far_ends.far_end import FarEnd
from fusetty.far_ends.replay.replay import Replay
from fusetty.host import clock
from fusetty.model.adapters import IDEAL
from fusetty.model.config.options import Options, absolute, choose_config
from fusetty.model.config.read import read_file
from fusetty.model.disturbances.conversation import Exchange
from fusetty.model.text import decode

ONLY_LINES = "--only-lines"  # what other commands call --only, which here chooses kinds
_SIMULATORS_GRACE, _REAL_GRACE = 3, 1  # seconds to finish its work, before its input is closed
_CLOSING_WAIT = 40  # seconds; a last close drains for 30


@dataclass(frozen=True)
class Hardware:
    """What the command is to talk to. Each is the option of that name."""

    device: Choice
    adapter: str | None = None
    config: str | None = None
    port: str | None = None

    def ports(self, adapter: str | None = None) -> tuple[list[str], str]:
        """Their names, and the text of a config that adds them, perhaps with another adapter."""
        adapter = adapter or self.adapter
        heading = f'adapter = "{adapter}"\n' if adapter else ""
        if not self.config:
            return [place.ONLY_PORT], f"{heading}[ports.{place.ONLY_PORT}]\n"
        config = read_file(self.config)
        if config.adapter and adapter:
            raise Error(f"{self.config} names an adapter, and so does --adapter; leave one out")
        return list(config.ports), heading + decode(Path(self.config).read_bytes())

    def needs_dev(self) -> bool:
        """Whether a port has a name in /dev."""
        config = choose_config(self.config, None, True, self.adapter)
        return any(
            config.adapter_of(name) is not IDEAL or each.rule.links
            for name, each in config.ports.items()
        )


@dataclass
class Scene:
    """One run's port and device."""

    port: Port
    far_end: FarEnd
    environment: dict[str, str]
    device_failure: str = ""  # known once the scene has ended

    @property
    def path(self) -> str:
        """The port, as the command is told of it."""
        return self.environment["FUSETTY_PORT"]

    def await_close(self) -> None:
        """Let what the command wrote last go out."""
        self.port.wait_for(open=False, timeout=_CLOSING_WAIT)


class Stage:
    """A `with` block keeps its mount."""

    def __init__(self, hardware: Hardware) -> None:
        self._hardware, self._usual_ports = hardware, hardware.ports()
        self._has_names = hardware.needs_dev()
        self._environments: dict[str | None, dict[str, str]] = {}
        self._port: Port | None = None  # each run's has the same path
        self._rehearsal: tuple[Sequence[Exchange], Replay] | None = None

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            own = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="fusetty-explore-")))
            self._scratch, self._device_errors = own / "tmp", own / "device-errors"
            self._scratch.mkdir()
            os.environ["FUSETTY_TMP"] = str(self._scratch)  # a simulator inherits it
            device = self._hardware.device
            if device.kind == "attach":
                device = replace(device, source=self._with_scratch(device.source))
            self._device = device
            config = replace(choose_config(self._hardware.config, None, True), ports={}, cables=())
            directory = absolute(tempfile.mkdtemp(prefix="fusetty-"))
            options = Options(directory, config, owner=os.getpid(), temporary=True)
            self._mount = stack.enter_context(Mount(options))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    @contextlib.contextmanager
    def port(self, adapter: str | None) -> Iterator[Scene]:
        """A new port, with a device that is yet to be started."""
        names, config = self._hardware.ports(adapter) if adapter else self._usual_ports
        self.empty_scratch()
        write_control(self._mount.path, ".add", config)
        try:
            port = self._port or place.choose_port(self._mount.path, names, self._hardware.port)
            self._port = port
            if adapter not in self._environments:
                self._environments[adapter] = self._environment(port)
            yield Scene(port, self._far_end(port), self._environments[adapter])
        finally:
            write_control(self._mount.path, ".remove", " ".join(names))
            if adapter or self._has_names:  # or the next would get another number in /dev
                write_control(self._mount.path, ".free-names", "now")

    @contextlib.contextmanager
    def device(self, scene: Scene, hears_all: bool) -> Iterator[None]:
        """Unless it `hears_all`, the device stops at once at the end."""
        scene.far_end.__enter__()
        cut_short: type[BaseException] | None = KeyboardInterrupt
        try:
            yield
            if hears_all and self._device.kind == "attach":
                scene.far_end._join(_SIMULATORS_GRACE if clock.jumps() else _REAL_GRACE)
            cut_short = None if hears_all else cut_short
        finally:
            try:
                scene.far_end.__exit__(cut_short)
            except Error as error:
                scene.device_failure = self._explained(error)

    def rehearse(self, clean: Scene, exchanges: Sequence[Exchange]) -> None:
        """If the device is a recording, have it answer by these exchanges from now on."""
        if isinstance(clean.far_end, Replay):
            self._rehearsal = exchanges, clean.far_end

    def expand(self, word: str, scene: Scene) -> str:
        """Put the paths in place of {port} and {tmp}, and follow the port to another adapter."""
        usual = self._environments[None]["FUSETTY_PORT"]
        return self._with_scratch(word).replace(usual, "{port}").replace("{port}", scene.path)

    def without_paths(self, printed: bytes, scene: Scene) -> bytes:
        """They differ from adapter to adapter, and from job to job."""
        for name, path in {"{port}": scene.path, "{tmp}": str(self._scratch)}.items():
            printed = printed.replace(os.fsencode(path), name.encode())
        return printed

    def empty_scratch(self) -> None:
        """Remove what a run has left in $FUSETTY_TMP."""
        try:
            os.rmdir(self._scratch)
        except OSError:
            shutil.rmtree(self._scratch, ignore_errors=True)
        os.mkdir(self._scratch)

    def _with_scratch(self, word: str) -> str:
        return re.sub(r"(?<!\$)\{tmp\}", lambda _: str(self._scratch), word)

    def _environment(self, port: Port) -> dict[str, str]:
        found = place.first_environment() | place.variables(port)
        found.pop("FUSETTY_WORKER", None)  # or a pytest in the command would take itself for one
        found["FUSETTY_TMP"] = str(self._scratch)
        if clock.is_simulated():  # the leak checker is a debugger, and cannot attach
            found["LSAN_OPTIONS"] = f"detect_leaks=0:{found.get('LSAN_OPTIONS', '')}"
        return found

    def _far_end(self, port: Port) -> FarEnd:
        if self._rehearsal:
            source, hints = self._device.source, self._device.hints
            return RehearsedReplay(port, *self._rehearsal, trace=source, **hints)
        try:
            return self._device.make(port, errors=self._device_errors)
        except Error as error:
            raise Error(str(error).replace("--only", ONLY_LINES)) from None

    def _explained(self, error: Error) -> str:
        if self._device.kind != "attach":
            return str(error)
        said = self._device_errors.read_bytes()[-200:].decode(errors="backslashreplace").strip()
        how = re.findall(r"exited with status \d+|was killed by signal \d+", str(error))
        last_words = f" ({said.splitlines()[-1]})" if said else ""
        return f"the simulator {how[-1]}{last_words}" if how else str(error)
