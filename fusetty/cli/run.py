"""Run a command that, like its children, sees the nodes as character devices."""

import argparse
import os
import re
import tempfile
from dataclasses import replace

from fusetty.cli.captures import add_hints, hints_of
from fusetty.cli.common import Parser
from fusetty.cli.device import add_device_options, device_of
from fusetty.client import place
from fusetty.client.servers import find_mount
from fusetty.errors import Error
from fusetty.host.children import python_module
from fusetty.host.clock import is_simulated
from fusetty.model.config.options import Options, absolute, choose_config
from fusetty.model.config.schema import DeviceConfig
from fusetty.model.text import quote
from fusetty.run.front import run
from fusetty.run.job import Job, complain

_INSIDE = "--inside"  # the launcher has started us again, to run a device beside the command


def _parser() -> Parser:
    parser = Parser("run", __doc__)
    parser.add_argument("--mount", metavar="DIR", help="use this mount, and not a private one")
    parser.add_argument("--tty", metavar="NAME", help="lead a session on this terminal")
    parser.add_argument(
        "--alias",
        metavar="/dev/NAME=NODE",
        action="append",
        default=[],
        help="show a node in /dev as well, such as /dev/ttyUSB0=tty00",
    )
    parser.add_argument(
        "--ptys", action="store_true", help="make /dev/ptmx and /dev/pts the mount's"
    )
    parser.add_argument(
        "--dev",
        action="store_true",
        help="show adapters that come later, also those of mounts that the command makes",
    )
    parser.add_argument(
        "--hide-ports",
        action="store_true",
        help="hide all of this machine's own serial ports, so that a scan cannot reach them",
    )
    parser.add_argument(
        "--clock",
        choices=("real", "simulated"),
        help="simulated: time jumps while all are asleep, and stands still on a busy machine",
    )
    # These three are for Mount.popen and the pytest plugin.
    parser.add_argument("--no-mount", action="store_true", help=argparse.SUPPRESS)
    parser.add_argument("--executable", help=argparse.SUPPRESS)
    parser.add_argument("--report", type=int, help=argparse.SUPPRESS)
    parser.add_argument(_INSIDE, action="store_true", help=argparse.SUPPRESS)
    parser.add_mount_options()
    add_device_options(parser, required=False)
    parser.add_argument(
        "--strict", action="store_true", help="fail if the device hears what it does not expect"
    )
    parser.add_argument("--save", metavar="TRACE", help="save the port's events")
    add_hints(parser)
    parser.add_argument("command", metavar="-- COMMAND ...", nargs=argparse.REMAINDER)
    return parser


def main(arguments: list[str]) -> int:
    parser = _parser()
    given = parser.parse_args(arguments)
    command = given.command = given.command[given.command[:1] == ["--"] :]
    if not command:
        parser.error("name a command after --")
    if given.inside:
        from fusetty.cli.with_device import run_with_device

        return run_with_device(given)
    device, tty = device_of(given, hints_of(given)), given.tty
    if device or given.save:
        command, tty = python_module("fusetty", "run", _INSIDE, *arguments, flags=["-E"]), None
    if (given.strict and not device) or (given.port and not (device or given.save)):
        parser.error("--port and --strict go with --replay, --responder, --attach or --modem")
    aliases = dict(map(_alias, given.alias))
    directory = private = None
    if given.mount or given.no_mount:
        if given.profile or given.config or given.adapter or not given.pacing:
            parser.error(
                "--profile, --config, --adapter and --no-pacing are for a private mount, "
                "not --mount"
            )
        if given.no_mount and (given.mount or given.tty or aliases or given.ptys):
            parser.error("--mount, --tty, --alias and --ptys need a mount")
        if given.mount and given.clock == "simulated" and not is_simulated():
            parser.error(
                "the mount of --mount keeps real time; for --clock simulated use a private one, "
                "or let the command mount"
            )
        directory = find_mount(given.mount) if given.mount else None
    else:
        config = choose_config(given.config, given.profile, given.pacing, given.adapter)
        if device and not given.config:
            config = replace(config, ports={place.ONLY_PORT: DeviceConfig()}, cables=())
        directory = absolute(tempfile.mkdtemp(prefix="fusetty-"))
        private = Options(directory, config, temporary=True)
        if named := os.environ.get("FUSETTY_DIR"):
            complain(f"using a private mount, not {named} of FUSETTY_DIR; for that, give --mount")
    names = ("ptys", "dev", "hide_ports", "clock", "executable", "report")
    passed_on = {name: getattr(given, name) for name in names}
    return run(Job(command, directory, private, tty, aliases, **passed_on))


def _alias(text: str) -> tuple[str, str]:
    match = re.fullmatch(r"(?:/dev/)?((?:\w[^/=]*/)*\w[^/=]*)=(.+)", text)
    if not match:
        raise Error(f"{quote(text)} is not an alias; use the form /dev/ttyUSB0=tty00")
    return match[1], match[2]
