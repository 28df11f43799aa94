"""For each kind of disturbance, the drivers in careful.py with one line spoiled."""

import dataclasses
import functools
import linecache
import types
from pathlib import Path

from tests.corpus import careful

SOURCE = Path(careful.__file__).read_text()


@dataclasses.dataclass(frozen=True)
class Twin:
    kind: str  # what must find it
    protocol: str
    style: str
    right: str
    spoiled: str
    tries: int = 2  # with 1, no retry covers the bug up
    replug: bool = False
    meanwhile: str = ""  # the driver's method that another thread or task calls
    starts: bool = False  # the port is opened in the block, and no call follows

    @property
    def id(self):
        return "-".join(filter(None, [self.kind, self.meanwhile, self.protocol, self.style]))

    @functools.cached_property
    def module(self):
        assert self.right in SOURCE
        source = SOURCE.replace(self.right, self.spoiled)
        module = types.ModuleType(self.id)
        name = str(Path(__file__).with_name(f"{self.id}.py"))
        linecache.cache[name] = len(source), None, source.splitlines(keepends=True), name
        exec(compile(source, name, "exec"), vars(module))
        return module


_FINDS_THE_START = 'line[line.rfind(b"<") :]'
_READS = "self.buffer += self.line.read(self.line.in_waiting or 1)"
_WRITES = "self.line.write(self.protocol.request(channel))"
_KEEPS_OLD_INPUT = "self.line.reset_input_buffer()", "pass"
_KEEPS_OLD_FRAMES = "while not self.heard.empty():", "while False:"
_KEEPS_WHAT_CAME = "        self.line.read(self.line.in_waiting)\n", "        pass\n"
_TAKES_ANY_PACKET = "if kind != self.VALUE or its_channel", "if its_channel"
_TAKES_WHAT_IS_THERE = (
    _READS,
    "self.buffer[:] = self.line.read(1) + (time.sleep(0.005) or self.line.read_all())",
)
_WAITS_FOR_GOOD = "self.heard.get(timeout=remaining)", "self.heard.get()"
_IGNORES_THE_CRC = (
    "if buffer.startswith(packet_of(kind, channel, payload), start):",
    "if len(buffer) - start >= length + 6:",
)
_SLEEPS = "self.heard.get(timeout=remaining)", "time.sleep(0.1) or self.heard.get_nowait()"
_FLUSHES_AFTERWARDS = _WRITES, f"{_WRITES}; self.line.reset_input_buffer()"
_LISTENS_AFTERWARDS = _WRITES, f"{_WRITES}; self.heard = queue.Queue()"

TWINS = [
    Twin("noise", "Text", "Threaded", _FINDS_THE_START, 'line.decode().strip("\\0").encode()'),
    Twin("drop", "Text", "Blocking", "if line.endswith(line_of(body)[:-1]):", "if body:"),
    Twin("drop", "Stream", "Asynchronous", "if line.endswith(line_of(body)[:-1]):", "if body:"),
    Twin("flip", "Binary", "Asynchronous", *_IGNORES_THE_CRC),
    Twin("checksum", "Binary", "Blocking", *_IGNORES_THE_CRC),
    Twin(
        "length",
        "Binary",
        "Threaded",
        "                start += 1\n        del buffer[:-LONGEST]",
        "                if len(payload) < length: break\n                start += 1",
    ),
    Twin("lost", "Text", "Threaded", *_WAITS_FOR_GOOD),
    Twin("late", "Text", "Threaded", *_KEEPS_OLD_FRAMES),
    Twin("late", "Text", "Polling", *_KEEPS_WHAT_CAME),
    Twin("late", "Binary", "Counting", *_KEEPS_WHAT_CAME),
    Twin("lost", "Text", "Polling", "while time.monotonic() < give_up_at:", "while True:"),
    Twin("truncate", "Binary", "Counting", 'raise Again("polled in vain")', "return 0"),
    Twin("pause", "Binary", "Threaded", *_KEEPS_OLD_FRAMES),
    Twin("truncate", "Text", "Asynchronous", _FINDS_THE_START, "line", tries=1),
    Twin("duplicate", "Binary", "Blocking", "self.buffer.clear()", "pass"),
    Twin("stale", "Text", "Blocking", 'startswith(b"<V%d=" % channel)', 'startswith(b"<V")'),
    Twin("echo", "Binary", "Asynchronous", *_TAKES_ANY_PACKET),
    Twin("stall", "Text", "Blocking", _WRITES, f"{_WRITES}; self.line.flush()"),
    Twin("unplug", "Stream", "Blocking", "except (OSError, termios.error):", "except OSError:"),
    Twin(
        "unplug",
        "Binary",
        "Threaded",
        "termios.error):\n                    self.disconnect()",
        "termios.error):\n                    pass",
        replug=True,
    ),
    Twin(
        "unplug",
        "Text",
        "Asynchronous",
        "except serial.SerialException:\n            self.close()",
        "except serial.SerialException:\n            pass",
        tries=1,
    ),
    Twin("split", "Binary", "Blocking", *_TAKES_WHAT_IS_THERE, tries=1),
    Twin("slow", "Text", "Blocking", *_TAKES_WHAT_IS_THERE, tries=1),
    Twin("babble", "Text", "Blocking", _READS, "self.buffer += self.line.readline()"),
    Twin("babble", "Stream", "Blocking", _READS, "self.buffer += self.line.readline()"),
    Twin("babble", "Text", "Threaded", "buffer[:] = rest[-LONGEST:]", "buffer[:] = rest"),
    Twin("babble", "Binary", "Asynchronous", "del buffer[:-LONGEST]", "pass"),
    Twin("midstream", "Stream", "Threaded", _FINDS_THE_START, 'line[line.index(b"<") :]'),
    Twin(
        "midstream",
        "Stream",
        "Blocking",
        "yield body\n",
        "yield body\n            else:\n                raise DeviceError(line)\n",
        starts=True,
    ),
    Twin(
        "midstream",
        "Greeting",
        "Threaded",
        "self.line.timeout = None",
        "self.line.timeout = time.sleep(0.1) or self.line.reset_input_buffer()",
        starts=True,
    ),
    Twin("slow", "Text", "Threaded", *_SLEEPS, tries=1),
    Twin(
        "slow",
        "Binary",
        "Asynchronous",
        "while not isinstance(news := await self.waiting.get(), OSError):",
        "await asyncio.sleep(0.1)\n            if self.waiting.empty(): raise Again\n"
        "            while not isinstance(news := await self.waiting.get(), OSError):",
        tries=1,
    ),
    Twin("signal", "Text", "Raw", " and ctypes.get_errno() != errno.EINTR", "", tries=1),
    Twin("preempt", "Leisurely", "Blocking", *_FLUSHES_AFTERWARDS, tries=1),
    Twin("preempt", "Leisurely", "Threaded", *_LISTENS_AFTERWARDS, tries=1),
    Twin("garbled", "Text", "Asynchronous", "raise Again(frame)", "return 0"),
    Twin("garbled", "Binary", "Threaded", "raise Again(kind)", "return kind"),
    Twin("adapter", "Binary", "Blocking", "TIMEOUT = 0.5", "TIMEOUT = 0.01", tries=1),
    Twin(
        "cancel",
        "Text",
        "Asynchronous",
        "finally:\n            self.waiting = None",
        "finally:\n            pass",
    ),
    Twin("cancel", "Text", "Blocking", *_KEEPS_OLD_INPUT),
    Twin("unsolicited", "Binary", "Threaded", *_TAKES_ANY_PACKET),
    Twin(
        "unsolicited",
        "Text",
        "Asynchronous",
        'not frame.startswith(b"<V%d=" % channel)',
        'frame[2:4] != b"%d=" % channel',
    ),
    Twin("rare", "Text", "Blocking", "if not frame[4:].isdigit():", "if False:"),
    Twin("rare", "Stream", "Asynchronous", "if fields and fields[channel] else", "if fields else"),
    Twin("reboot", "Text", "Blocking", "            self.is_set_up = False", "            pass"),
    Twin("reboot", "Binary", "Threaded", "raise Again(kind)", "return self.undefined"),
    Twin(
        "meanwhile",
        "Text",
        "Blocking",
        "with self.lock:  # one exchange at a time",
        "if True:",
        tries=1,
        meanwhile="read",
    ),
    Twin(
        "meanwhile",
        "Binary",
        "Asynchronous",
        "async with self.lock:",
        "if True:",
        tries=1,
        meanwhile="read",
    ),
    Twin(
        "meanwhile",
        "Stream",
        "Blocking",
        "with self.lock:\n            self.disconnect()",
        "if True:\n            self.disconnect()",
        meanwhile="close",
    ),
    Twin("lost, pairs", "Text", "Blocking", 'raise DeviceError("no reply")', "return 0"),
    Twin("lost, pairs", "Binary", "Asynchronous", 'raise DeviceError("no answer")', "return 0"),
]
