"""pytest --fusetty-dev: starting pytest again under `fusetty run`, or each of its xdist workers.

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
from fusetty.host import launcher
from fusetty.run.discovery import namespace

_LAUNCHER = launcher_command("--no-mount")
_PROGRAMS = ("/pytest", "/py.test", "/pytest/__main__.py")


def before_conftests(config: pytest.Config) -> None:
    """Before any conftest.py is imported. It does not return if it has done so."""
    is_the_program = sys.argv[0].endswith(_PROGRAMS) and (
        list(config.invocation_params.args) == sys.argv[1:]
    )
    if is_the_program and _is_needed_here(config, config.known_args_namespace):
        os.execv(sys.executable, [*_LAUNCHER, sys.executable, *sys.orig_argv[1:]])


def in_a_child(config: pytest.Config) -> int | None:
    """For a program that has called pytest.main(): the exit status of a child that did the work."""
    if hasattr(config, "workerinput") or not _is_needed_here(config, config.option):
        return None
    invocation = config.invocation_params
    if invocation.plugins:
        raise pytest.UsageError(
            "--fusetty-dev cannot take the plugins of pytest.main() into another process; "
            "start this program under 'fusetty run --dev'"
        )
    if capture := config.pluginmanager.getplugin("capturemanager"):
        capture.stop_global_capturing()
    command = [*_LAUNCHER, sys.executable, "-m", "pytest", *map(os.fspath, invocation.args)]
    return subprocess.call(command, cwd=invocation.dir)


def launch_workers(config: pytest.Config, specs: Iterable[Any]) -> None:
    if _is_wanted(config, config.option):
        for spec in specs:
            if spec.popen:
                spec.python = (
                    f"{shlex.join(_LAUNCHER)} {spec.python or shlex.quote(sys.executable)}"
                )


def _is_needed_here(config: pytest.Config, options: Namespace) -> bool:
    has_workers = getattr(options, "numprocesses", None) or getattr(options, "tx", None)
    return not launcher.ask("shows_adapters") and _is_wanted(config, options) and not has_workers


def _for_a_debugger(options: Namespace) -> str:
    """The debugger of VS Code and PyCharm would follow us into the launcher, and wait there."""
    in_one_process = ["-n0"] if getattr(options, "numprocesses", None) else []
    command = shlex.join([sys.executable, *sys.orig_argv[1:], *in_one_process])
    return (
        "--fusetty-dev cannot start pytest again inside a debugger; "
        f"put the launcher first: fusetty run --dev -- {command}"
    )


def _is_wanted(config: pytest.Config, options: Namespace) -> bool:
    """Under a plain `fusetty run` it goes without saying, if the host allows it."""
    asked_for = options.fusetty_dev or config.getini("fusetty_dev")
    if not asked_for and (not launcher.ask("is_there") or launcher.ask("has_own_dev")):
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
