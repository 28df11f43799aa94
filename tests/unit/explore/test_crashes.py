"""What runtimes print when they die. Python is run, and the other texts are samples."""

import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fusetty.explore.command.crashes import crashes_in, lines_of


def found(output):
    crashes = crashes_in(lines_of(output if isinstance(output, bytes) else output.encode()))
    return [(crash.name, crash.place, crash.is_io_error()) for crash in crashes]


PYTHON = {
    "[][0]": [("IndexError", "at it.py:1", False)],
    "open('/none')": [("FileNotFoundError", "at it.py:1", True)],
    "raise RuntimeError('timed out')": [("RuntimeError", "at it.py:1", True)],
    "import select; select.select([], [], [], -1)": [("ValueError", "at it.py:1", False)],
    "try: open('/none')\nexcept OSError: reply": [("NameError", "at it.py:2", False)],
    "try: [][0]\nexcept IndexError: raise TimeoutError": [("TimeoutError", "at it.py:2", True)],
    "import json; json.loads('')": [("json.decoder.JSONDecodeError", "at it.py:1", False)],
    "import os; os.write(2, b'50%'); [][0]": [("IndexError", "at it.py:1", False)],
    "import threading; threading.Thread(target=lambda: 1 / 0).start()": [
        ("ZeroDivisionError", "at it.py:1", False)
    ],
    "raise ExceptionGroup('tasks', [KeyError(1), OSError()])": [
        ("KeyError", "at it.py:1", False),
        ("OSError", "at it.py:1", True),
    ],
    "import logging\ndef f():\n try: [][0]\n except IndexError: logging.exception('bad')\nf()": [],
}


@pytest.mark.parametrize("source", PYTHON)
def test_python(tmp_path, source):
    (tmp_path / "it.py").write_text(source)
    done = subprocess.run([sys.executable, "-IS", tmp_path / "it.py"], capture_output=True)
    assert found(done.stderr) == PYTHON[source]


RUST = "\nthread 'main' (18857) panicked at src/a.rs:2:25:\n{}\nnote: run with `RUST_BACKTRACE=1`\n"
UNWRAP = "called `Result::unwrap()` on an `Err` value: "
GO = "panic: {}\n\ngoroutine 1 [running]:\nmain.main()\n\t/src/a.go:7 +0x1d\nexit status 2\n"
NODE = "/src/a.js:2\nnull.timeout\n     ^\n\n{}\n    at f (/src/a.js:2:20)\n\nNode.js v20.20.2\n"
JAVA = (
    'Exception in thread "main" {}\n\tat java.base/java.lang.I.p(I.java:6)\n\tat A.main(A.java:3)'
)
OTHERS = [
    (RUST.format("index out of bounds: the len is 1"), ("a panic", "at a.rs:2", False)),
    (RUST.format(UNWRAP + "ParseIntError { kind: Empty }"), ("a panic", "at a.rs:2", False)),
    (RUST.format(UNWRAP + "Custom { kind: TimedOut }"), ("a panic", "at a.rs:2", True)),
    (RUST.format(UNWRAP + "Os { code: 5 }"), ("a panic", "at a.rs:2", True)),
    ("thread 'main' panicked at 'no reply', a.rs:4:5\n", ("a panic", "at a.rs:4", True)),
    (GO.format("runtime error: index out of range [3]"), ("a panic", "at a.go:7", False)),
    (GO.format("read /dev/ttyUSB0: i/o timeout"), ("a panic", "at a.go:7", True)),
    (GO.format("EOF"), ("a panic", "at a.go:7", True)),
    (NODE.format("TypeError: null (reading 'timeout')"), ("TypeError", "at a.js:2", False)),
    (NODE.format("Error: EIO: i/o error, read"), ("Error", "at a.js:2", True)),
    (NODE.format("Error: bad checksum"), ("Error", "at a.js:2", False)),
    (
        "\n/a.js:4\nthrow 'boom'\n^\nboom\n(Use `node --trace-uncaught ...` to show where)\n",
        ("an uncaught exception", "at a.js:4", False),
    ),
    (
        JAVA.format("java.lang.NumberFormatException: For input string"),
        ("java.lang.NumberFormatException", "at A.java:3", False),
    ),
    (JAVA.format("java.io.IOException"), ("java.io.IOException", "at A.java:3", True)),
    (
        "\x1b[1m==7==ERROR: AddressSanitizer: heap-buffer-overflow on address 0x6\x1b[0m\n"
        "    #0 0x7f in __interceptor_read ../../src/common.inc:1025\n"
        "    #1 0x55 in main /src/a.c:2\n",
        ("AddressSanitizer", "at a.c:2", False),
    ),
    (
        "a.c:2:86: runtime error: signed integer overflow\n",
        ("UndefinedBehaviorSanitizer", "at a.c:2", False),
    ),
]


@pytest.mark.parametrize(("output", "crash"), OTHERS, ids=range(len(OTHERS)))
def test_other_runtimes(output, crash):
    assert found(f"connecting\n{output}") == [crash]


@pytest.mark.parametrize(
    "output",
    ["fatal error: no reply\n", "Kernel panic: said the device\n", "a.toml:3\nx = \n    ^\nbad\n"],
)
def test_a_programs_own_words_are_no_crash(output):
    assert found(output) == []


LINES = [
    *"".join(text + "\n" for text, _ in OTHERS).split("\n"),
    "Traceback (most recent call last):",
    "During handling of the above exception",
    '  File "a.py", line 1, in <module>',
]


@given(st.lists(st.sampled_from(LINES), max_size=12))
def test_a_report_shows_only_lines_that_were_printed_however_they_are_cut_and_mixed(lines):
    assert all(crash.lines and set(crash.lines) <= set(lines) for crash in crashes_in(lines))
