"""Promises about the project itself."""

import ast
import struct
import subprocess
from pathlib import Path

import pytest

import fusetty
from fusetty import abi, constants
from fusetty.run import seccomp
from fusetty.terminal.ioctls import modes, serial

PACKAGE = Path(fusetty.__file__).parent
LAYERS = [  # each may import only from those before it, and from itself
    *(
        "version",
        "errors",
        "text",
        "abi",
        "constants",
        "settings",
        "clock",
        "streams",
        "waits",
        "tracing",
    ),
    *("framing", "processes", "memory", "mounts", "children", "stty", "dialects", "discipline"),
    *("hardware", "drivers", "terminal", "config", "devices", "fuse", "server"),
    *("traces", "client", "farends", "run", "cli", "pytest_plugin", "__init__", "__main__"),
]
ONLY_IN = {"pyfuse3": {"fuse", "server"}, "trio": {"server"}, "pyte": {"server"}}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_imports_point_down_the_layers():
    for path in PACKAGE.rglob("*.py"):
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for top, *rest in imports(path):
            if top == "fusetty" and rest:
                assert LAYERS.index(rest[0]) <= LAYERS.index(layer), f"{path} imports {rest[0]}"
            assert layer in ONLY_IN.get(top, {layer}), f"{path} imports {top}"
            assert layer != "discipline" or (top not in ("os", "time") and rest[:1] != ["clock"])


def test_the_public_api():
    assert sorted(fusetty.__all__) == [
        *("Error", "Modem", "Mount", "Port", "Pty", "Replay", "Responder", "Rfc2217Server"),
        *("Trace", "get_include", "mount"),
    ]
    assert all(getattr(fusetty, name).__doc__ for name in fusetty.__all__)


def compiles(tmp_path, headers, facts):
    lines = [f"#include <{header}>" for header in headers]
    lines += [f'_Static_assert(({name}) == {value}u, "{name}");' for name, value in facts.items()]
    (tmp_path / "check.c").write_text("\n".join(lines) + "\n")
    command = [
        "cc",
        "-Wall",
        "-Werror",
        "-I",
        fusetty.get_include(),
        "-fsyntax-only",
        tmp_path / "check.c",
    ]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def numbers(module):
    return {
        name: value for name, value in vars(module).items() if name.isupper() and type(value) is int
    }


def test_the_c_header_has_the_same_numbers(tmp_path):
    sizes = {"sizeof(struct sgttyb)": 6, "sizeof(struct tchars)": 6}
    compiles(tmp_path, ["termios.h", "fusetty.h"], numbers(constants) | sizes)


def test_our_numbers_are_the_kernels(tmp_path):
    facts = {name: value for name, value in numbers(abi).items() if name != "ADDRB"}
    facts = {
        name.replace("IOC_", "_IOC_") if name.startswith("IOC_") else name: v
        for name, v in facts.items()
    }
    facts |= {f"B{speed}": code for speed, code in abi.CODE_OF_SPEED.items()}
    facts |= {
        "sizeof(struct termio)": modes.TERMIO.size,
        "sizeof(struct serial_struct)": serial.SERIAL_STRUCT.size,
        "sizeof(struct serial_icounter_struct)": serial.COUNTS.size,
        "sizeof(struct serial_rs485)": serial.RS485.size,
        "__builtin_offsetof(struct serial_struct, closing_wait)": 40,
    }
    compiles(tmp_path, ["asm/termios.h", "linux/serial.h"], facts)


@pytest.mark.parametrize("machine", seccomp.ARCHITECTURES)
def test_the_seccomp_filter_picks_the_right_calls(machine):
    architecture = seccomp.ARCHITECTURES[machine]
    rules = list(struct.iter_unpack("HBBI", seccomp.program(architecture)))

    def is_ours(audit, number, argument=0):
        at = loaded = 0
        while True:
            code, if_equal, if_not, constant = rules[at]
            if code == 6:
                return constant == 0x7FC00000
            loaded = {0: number, 4: audit, 24: argument}[constant] if code == 0x20 else loaded
            at += 1 + (0 if code == 0x20 else if_equal if loaded == constant else if_not)

    assert {n for n in range(500) if is_ours(architecture.audit, n)} == set(architecture.stat_calls)
    assert is_ours(architecture.audit, architecture.ioctl, abi.TIOCSIG)
    assert not any(is_ours(0x40000003, n, abi.TIOCSIG) for n in range(500))
