"""Everything that one mount serves."""

from dataclasses import replace

from fusetty.engine.clock import Clock
from fusetty.errors import Error
from fusetty.hardware.wiring import connect
from fusetty.model import device_numbers
from fusetty.model.config.read import read_text
from fusetty.model.config.schema import BSD_PTYS, CONSOLES, MAX_PORTS, Config, DeviceConfig
from fusetty.model.dialects import LINUX
from fusetty.model.text import unknown
from fusetty.server.devices.console import Console
from fusetty.server.devices.log import Log, LogFile
from fusetty.server.devices.nodes import ControlFile, Directory, Link, StreamNode
from fusetty.server.devices.plugging.devices import Devices
from fusetty.server.devices.plugging.hotplug import Hotplug
from fusetty.server.devices.pty_nodes import (
    BsdMaster,
    BsdSlave,
    ControllingTerminal,
    Multiplexer,
    for_other_users,
    way_to_controlling_terminal,
)
from fusetty.server.devices.serial_port import SerialPort
from fusetty.server.devices.setup import initial_state
from fusetty.tty.pty import Master
from fusetty.tty.sessions import Sessions
from fusetty.tty.system import Redirect, System


class Filesystem:
    def __init__(self, config: Config, clock: Clock, log_file: LogFile | None = None) -> None:
        self._config, self.dialect = config, config.dialect or LINUX
        self.system = System(clock, Sessions(), Redirect())
        self.root, self.ctl = Directory(0o755, permanent=True), Directory(0o700, permanent=True)
        self.ports: dict[str, SerialPort] = {}
        self.consoles: dict[str, Console] = {}
        self.devices = Devices(self.root)
        self.hotplug = Hotplug(self.devices, clock, self.ctl)
        self._ptys: set[Master] = set()
        self.root.children["ctl"] = self.ctl
        self.add_ports(config)
        self._add_consoles(log_file)
        self._add_ptys()
        # These serve the Python API, and are not for scripts.
        self.ctl.children[".add"] = ControlFile(write=lambda text: self.add_ports(read_text(text)))
        self.ctl.children[".remove"] = ControlFile(
            write=lambda text: self.remove_ports(text.split())
        )
        self.ctl.children[".free-names"] = ControlFile(
            write=lambda _: self.devices.presence.free_names(self.ports)
        )
        self.hotplug.delay(self.ctl.children[".add"])
        self.hotplug.delay(self.ctl.children[".remove"])

    def add_ports(self, config: Config) -> None:
        for name in config.ports.keys() & self.ports.keys():
            raise Error(f"there is already a port named {name}; choose another name")
        if len(self.ports) + len(config.ports) > MAX_PORTS:
            raise Error(f"a mount has at most {MAX_PORTS} ports; remove some first")
        config = replace(
            config,
            dialect=config.dialect or self.dialect,
            pacing=self._config.pacing and config.pacing,
        ).with_adapter(config.adapter or self._config.adapter)
        self.devices.check(config)
        cables = {name: cable for cable in config.cables for name in cable.ports}
        added = {
            name: SerialPort(name, config, cables.get(name), self.system, self.devices)
            for name in config.ports
        }
        for cable in config.cables:
            connect(cable, {name: added[name].uart for name in cable.ports})
        for name, port in added.items():
            self.ports[name], self.ctl.children[name] = port, port.directory
            self.hotplug.delay(port.directory.children["event"])
            port.start([added[other] for other in cables[name].ports] if name in cables else [])
        self.devices.add(added, config)

    def remove_ports(self, names: list[str]) -> None:
        for name in set(names) - self.ports.keys():
            raise unknown("port", name, self.ports)
        self.devices.remove(names := list(dict.fromkeys(names)))
        for name in names:
            self.ports.pop(name).end_streams()
            del self.ctl.children[name]

    def hang_up_all(self) -> None:
        self.devices.unplug_all()
        for port in self.ports.values():
            port.end_streams()
        for console in self.consoles.values():
            console.lifecycle.unplug()
            console.end_streams()
        for pty in list(self._ptys):
            pty.hang_up()

    def _add_consoles(self, log_file: LogFile | None) -> None:
        for name in CONSOLES:
            config = self._config.consoles.get(name, DeviceConfig())
            self.consoles[name] = added = Console(
                name, config, self.system, config.dialect or self.dialect
            )
            self.root.children[name], self.ctl.children[name] = added.node, added.directory
        console = self.consoles["console"]
        self.system.redirect.console = console.terminal
        log = Log(console.terminal.dialect, console.driver, self.system.redirect, log_file)
        console.screen.on_drawn = log.waits.check
        readable = console.terminal.dialect.log_readable
        self.root.children["log"] = StreamNode(
            log, 0o660 if readable else 0o220, device_numbers.LOG
        )

    def _add_ptys(self) -> None:
        nodes, mode = self.root.children, self._config.ptys.mode
        ptmx_mode, mode = (0o666, 0o660) if mode is None else (mode, mode)
        nodes["tty"] = StreamNode(
            ControllingTerminal(self.system.sessions),
            0o666,
            device_numbers.CONTROLLING_TERMINAL,
            per_open=True,
        )
        nodes[".tty"] = Link(way_to_controlling_terminal)  # not in ctl/, as it is for every user
        nodes["pts"] = pts = Directory(0o755, permanent=True)
        nodes["ptmx"] = StreamNode(
            Multiplexer(self._make_pty, pts, 0o620), ptmx_mode, device_numbers.PTMX, per_open=True
        )
        nodes[".for-others"] = for_other_users(self.root)
        for number, name in enumerate(BSD_PTYS):
            master = BsdMaster(self._make_pty, device_numbers.bsd_slave(number))
            nodes[f"pty{name}"] = StreamNode(master, mode, device_numbers.bsd_master(number))
            nodes[f"tty{name}"] = StreamNode(BsdSlave(master), mode, master.slave_rdev)

    def _make_pty(self, slave_rdev: int) -> Master:
        config = self._config.ptys
        dialect = config.dialect or self.dialect
        settings, window = initial_state(dialect.pty_defaults, config)
        pty = Master(self.system, dialect, settings)
        slave = pty.slave.terminal
        slave.window, slave.rdev = window, slave_rdev
        self._ptys.add(pty)
        pty.on_gone.append(lambda: self._ptys.remove(pty))
        return pty
