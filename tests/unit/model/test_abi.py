"""Our numbers and structures, checked by the C compiler."""

import subprocess

import fusetty
from fusetty import constants
from fusetty.model import abi
from fusetty.model.adapters import serial_info
from fusetty.tty.ioctls import modes, serial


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
    ours = {name for name, value in numbers(abi).items() if value >> 8 & 0xFF == 0xF7}
    lacking = {"ADDRB", "LONGEST_REASON", *ours, *numbers(constants)}
    facts = {name: value for name, value in numbers(abi).items() if name not in lacking}
    facts = {
        name.replace("IOC_", "_IOC_") if name.startswith("IOC_") else name: v
        for name, v in facts.items()
    }
    facts |= {f"B{speed}": code for speed, code in abi.CODE_OF_SPEED.items()}
    facts |= {
        "sizeof(struct termio)": modes.TERMIO.size,
        "sizeof(struct serial_struct)": serial_info.SERIAL_STRUCT.size,
        "sizeof(struct serial_icounter_struct)": abi.ICOUNT.size,
        "sizeof(struct serial_rs485)": serial.RS485.size,
        "ASYNC_SPD_MASK": serial_info.SPD_MASK,
        "ASYNC_SPD_CUST": serial_info.SPD_CUST,
        "ASYNC_LOW_LATENCY": serial_info.LOW_LATENCY,
        "ASYNC_USR_MASK": serial_info.USER_FLAGS,
        "__builtin_offsetof(struct serial_struct, closing_wait)": 40,
    }
    compiles(tmp_path, ["asm/termios.h", "linux/serial.h"], facts)
