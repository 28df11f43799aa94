"""All that users may depend on, as one fact a line.

After a release, add what is new: python -m tests.released.surface >> tests/released/surface.txt
"""

import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import fusetty
from fusetty import constants, pytest_plugin

FROZEN = Path(__file__).with_name("surface.txt")
_PROTOCOLS = ("__enter__", "__exit__", "__getitem__", "__fspath__")
_MADE_BY_US = ("Mount", "Pty", "Trace")  # their constructors are not for users


def _parameters(name, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        where = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else f"at {place}"
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            yield f"parameter {name}: any {parameter.kind.description}"
            continue
        yield f"parameter {name}: {parameter.name} {where}"
        if parameter.default is not parameter.empty:
            yield f"default {name}: {parameter.name}={parameter.default!r}"


def required_parameters(function):
    return {
        parameter.name
        for parameter in inspect.signature(function).parameters.values()
        if parameter.default is parameter.empty and "variadic" not in parameter.kind.description
    }


def functions():
    for name in fusetty.__all__:
        value = getattr(fusetty, name)
        if not inspect.isclass(value):
            yield name, value
            continue
        for member, function in inspect.getmembers(value, inspect.isfunction):
            constructs = member == "__init__" and name not in _MADE_BY_US
            if constructs or not member.startswith("_"):
                yield f"{name}.{member}", function


def _python():
    yield from (f"name {name}" for name in fusetty.__all__)
    for name, function in functions():
        yield f"function {name}"
        yield from _parameters(name, function)
    for name, value in vars(constants).items():
        if name.isupper():
            yield f"constant {name}={value}"
    for name, value in vars(pytest_plugin).items():
        if "pytest_fixture" in repr(value) and not name.startswith("_"):
            yield f"fixture {name}"


def _members(mount):
    port = mount["tty03"]
    with mount.open_pty() as pty, port.trace() as trace, fusetty.Rfc2217Server(port) as server:
        saved = Path(__file__).with_name("trace-v1.jsonl")
        far_ends = fusetty.Responder(port), fusetty.Modem(port), fusetty.Replay(port, saved)
        attach = fusetty.Attach(port, command=["cat"])
        for value in (mount, port, pty, trace, server, attach, *far_ends):
            for member in dir(value):
                if member in _PROTOCOLS or not member.startswith("_"):
                    yield f"member {type(value).__name__}.{member}"


def _help(*words):
    command = [sys.executable, "-m", "fusetty", *words, "--help"]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def _commands():
    for command in re.findall(r"^  (\w+) ", _help(), re.M):
        yield f"command {command}"
        for spellings in re.findall(r"^  (-\S+(?: \S+)*)", _help(command), re.M):
            for flag in re.findall(r"(?:^| )(--?\w[\w-]*)", spellings):
                yield f"flag {command} {flag}"


def _pytest():
    def said(option):
        command = [sys.executable, "-m", "pytest", option]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout

    for name in re.findall(r"^  ((?:--)?fusetty[\w-]+)", said("--help"), re.M):
        yield f"pytest option {name}"
    (marker,) = re.findall(r"^@pytest.mark.fusetty\((.*?)\):", said("--markers"), re.M)
    yield from (f"marker option {name}" for name in re.findall(r"(\w+)=", marker))


def _keys(prefix, table):
    for key, value in table.items():
        yield f"{prefix}{key}"
        if isinstance(value, dict):
            yield from _keys(f"{prefix}{key}.", value)


def _files(mount):
    names = set(os.listdir(mount.path))
    bsd = {name for name in names if re.fullmatch("[pt]ty[p-w][0-9a-f]", name)}
    yield from (f"node {name}" for name in names - bsd)
    yield f"node [pt]ty[p-w][0-f], {len(bsd)} of them"
    for name in ("tty03", "console"):
        for file in (mount.path / "ctl" / name).iterdir():
            mode = file.stat().st_mode
            for access, bit in (("read", 0o400), ("write", 0o200)):
                if mode & bit:
                    yield f"control {name}/{file.name} {access}"
        yield from _keys(f"status {name} ", mount[name].status())


def facts():
    with fusetty.mount() as mount:
        return {*_python(), *_members(mount), *_commands(), *_pytest(), *_files(mount)}


def frozen():
    return set(FROZEN.read_text().splitlines())


if __name__ == "__main__":
    print(*sorted(facts() - frozen()), sep="\n")
