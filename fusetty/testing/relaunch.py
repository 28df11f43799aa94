"""--fusetty-dev and --fusetty-clock: starting pytest, or each xdist worker, under `fusetty run`.

A process with threads cannot enter a user namespace, and its launcher has to be its ancestor.
"""

from __future__ import annotations

import os
import shlex
import subprocess
import sys
from argparse import Namespace
from collections.abc import Iterable
from typing import Any

import pytest

from fusetty.client.popen import launcher_command
from fusetty.errors import Error
from fusetty.host import clock, launcher
from fusetty.run.discovery import namespace
from fusetty.testing.marker import CLOCKS

_PROGRAMS = ("/pytest", "/py.test", "/pytest/__main__.py")
_USERS_OPTIONS = ("--dev", "--clock=simulated")


def before_conftests(config: pytest.Config) -> None:
    """Before any conftest.py is imported. It does not return if it has done so."""
    is_the_program = sys.argv[0].endswith(_PROGRAMS) and (
        list(config.invocation_params.args) == sys.argv[1:]
    )
    if is_the_program and (prefix := _needed_here(config, config.known_args_namespace)):
        os.execvp(prefix[0], [*prefix, sys.executable, *sys.orig_argv[1:]])


def in_a_child(config: pytest.Config) -> int | None:
    """For a program that has called pytest.main(): the exit status of a child that did the work."""
    if hasattr(config, "workerinput"):
        if _wants_clock(config, config.option):
            raise pytest.UsageError("--fusetty-clock=simulated reaches only xdist's local workers")
        return None
    if not (prefix := _needed_here(config, config.option)):
        return None
    invocation = config.invocation_params
    if invocation.plugins:
        raise pytest.UsageError(
            f"{_option(prefix)} cannot take the plugins of pytest.main() into another process; "
            f"start this program under '{_by_hand(prefix)}'"
        )
    if capture := config.pluginmanager.getplugin("capturemanager"):
        capture.stop_global_capturing()
    command = [*prefix, sys.executable, "-m", "pytest", *map(os.fspath, invocation.args)]
    return subprocess.call(command, cwd=invocation.dir)


def launch_workers(config: pytest.Config, specs: Iterable[Any]) -> None:
    wants_dev = _wants_dev(config, config.option)
    if prefix := _launcher(wants_dev, _wants_clock(config, config.option)):
        for spec in specs:
            if spec.popen:
                spec.python = f"{shlex.join(prefix)} {spec.python or shlex.quote(sys.executable)}"


def _needed_here(config: pytest.Config, options: Namespace) -> list[str]:
    """What must go before pytest's command. It is empty if nothing must."""
    has_workers = getattr(options, "numprocesses", None) or getattr(options, "tx", None)
    wants_clock = _wants_clock(config, options)
    wants_dev = (wants_clock or not launcher.ask("shows_adapters")) and _wants_dev(config, options)
    return [] if has_workers else _launcher(wants_dev, wants_clock)


def _launcher(dev: bool, simulated: bool) -> list[str]:
    options = ["--no-mount", *["--clock=simulated"] * simulated]
    return launcher_command(*options, dev=dev) if dev or simulated else []


def _option(prefix: list[str]) -> str:
    return "--fusetty-clock" if "--clock=simulated" in prefix else "--fusetty-dev"


def _by_hand(prefix: list[str]) -> str:
    return " ".join(["fusetty run", *(each for each in prefix if each in _USERS_OPTIONS)])


def _wants_clock(config: pytest.Config, options: Namespace) -> bool:
    """Whether the simulated clock is asked for, and this process is not on it."""
    wanted = options.fusetty_clock or config.getini("fusetty_clock")
    if wanted not in CLOCKS:
        raise pytest.UsageError(f"fusetty_clock is {wanted!r}; use real or simulated")
    if wanted == "real" or clock.is_simulated():
        return False
    if "pydevd" in sys.modules:
        raise pytest.UsageError(
            "the simulated clock cannot start pytest again inside a debugger; "
            "give --fusetty-clock=real, or use --pdb"
        )
    return True


def _for_a_debugger(options: Namespace) -> str:
    """The debugger of VS Code and PyCharm would follow us into the launcher, and wait there."""
    in_one_process = ["-n0"] if getattr(options, "numprocesses", None) else []
    command = shlex.join([sys.executable, *sys.orig_argv[1:], *in_one_process])
    return (
        "--fusetty-dev cannot start pytest again inside a debugger; "
        f"put the launcher first: fusetty run --dev -- {command}"
    )


def _wants_dev(config: pytest.Config, options: Namespace) -> bool:
    """Under a plain `fusetty run` or our clock it goes without saying, if the host allows it."""
    asked_for = options.fusetty_dev or config.getini("fusetty_dev")
    has_launcher = _wants_clock(config, options) or launcher.ask("is_there")
    if not asked_for and (not has_launcher or launcher.ask("has_own_dev")):
        return False
    if "pydevd" in sys.modules:
        raise pytest.UsageError(_for_a_debugger(options))
    try:
        namespace.require(with_adapters=True)
    except Error as error:
        if asked_for:
            raise pytest.UsageError(f"--fusetty-dev: {error}") from None
        return False
    return True
