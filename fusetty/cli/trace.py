"""Print what happens on a port until Ctrl-C, or what a saved trace holds."""

import contextlib
import json
import os
import select
import signal
import sys
from collections.abc import Iterator
from typing import Any, TextIO

from fusetty.cli.captures import add_hints, as_flags, hints_of, tell_summary
from fusetty.cli.common import PORT_HELP, Parser, find_port
from fusetty.client.port import Trace
from fusetty.errors import Error
from fusetty.traces.dialogue import Dialogue, Line
from fusetty.traces.file import Event, Header, load

VCD_LIMIT = 2_000_000  # events; they are held in memory to be sorted


def main(arguments: list[str]) -> None:
    parser = Parser("trace", __doc__)
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("port", metavar="PORT", nargs="?", help=PORT_HELP)
    source.add_argument("--load", metavar="FILE", help="read a saved trace, or a capture")
    add_hints(parser)
    parser.add_argument("--save", metavar="FILE", help="also save the events")
    parser.add_argument(
        "--vcd", metavar="FILE", help="also write the pins' levels, for sigrok or GTKWave"
    )
    parser.add_argument(
        "--responder", metavar="FILE", help="write a responder file that answers as --load's does"
    )
    parser.add_argument("--quiet", action="store_true", help="do not print the events")
    given = parser.parse_args(arguments)
    hints = hints_of(given)
    if hints and not given.load:
        parser.error(f"{as_flags(hints)[0].partition('=')[0]} goes with --load")
    if given.responder and (not given.load or given.save or given.vcd):
        parser.error("--responder goes with --load, and without --save and --vcd")
    if given.responder:
        _write_responder(given.load, given.responder, hints)
        return
    files = [os.path.realpath(path) for path in (given.load, given.save, given.vcd) if path]
    if len(set(files)) < len(files):
        raise Error("one file is named twice, and would be overwritten; give each its own name")
    dialogue = Dialogue()
    with contextlib.ExitStack() as stack:
        if given.load:
            header, events = load(given.load, **hints)
            if given.save or given.vcd:  # the new file would not say what is missing
                header.require_whole()
            tell_summary(given.load, header.report())
        else:
            port = find_port(given.port)
            header, events = (
                Header(port.name, port.status()["lines"]),
                _live(port.trace(), dialogue),
            )
        saved, vcd = (
            stack.enter_context(open(path, "w", buffering=1)) if path else None
            for path in (given.save, given.vcd)
        )
        if saved:
            saved.write(header.line())
        if not given.load:
            print(f"tracing {header.port}; Ctrl-C ends", file=sys.stderr, flush=True)
        kept = _copy(events if given.quiet else _printing(events, dialogue), saved, keep=bool(vcd))
        _print(dialogue.flush())
        if vcd:
            from fusetty.traces.vcd import write_vcd  # nothing else needs pyvcd

            write_vcd(header, kept, vcd)
    if len(kept) >= VCD_LIMIT:
        raise Error(f"stopped at {VCD_LIMIT} events, the limit for --vcd; --save has none")


def _write_responder(source: str, path: str, hints: dict[str, Any]) -> None:
    from fusetty.far_ends.replay.as_responder import as_responder  # these are slow to import
    from fusetty.far_ends.replay.cues import Cues

    if os.path.isfile(path):
        raise Error(f"{path} exists, and may have been edited; remove it, or name another")
    header, events = load(source, **hints)
    header.require_whole()
    tell_summary(source, header.summary)
    cues = Cues(events, 1, source, header.is_recording)
    try:
        text = as_responder(cues, header.lines)
    except Error as error:
        raise Error(f"{source}: {error}") from None
    with open(path, "w") as file:
        file.write(text)


def _copy(events: Iterator[Event], saved: TextIO | None, keep: bool) -> list[Event]:
    kept: list[Event] = []
    for event in events:
        if saved:
            saved.write(json.dumps(event) + "\n")
        if keep:
            kept.append(event)
            if len(kept) >= VCD_LIMIT:
                break
    return kept


def _printing(events: Iterator[Event], dialogue: Dialogue) -> Iterator[Event]:
    try:
        for event in events:
            yield event
            _print(dialogue.add(event))
    except Error:
        _print(dialogue.flush())  # all that comes before a damaged line
        raise


def _print(lines: list[Line]) -> None:
    if lines:
        print(*lines, sep="\n", flush=True)


def _live(trace: Trace, dialogue: Dialogue) -> Iterator[Event]:
    """Signals only set a flag, so that no event is lost between reading and saving."""
    stop, wakeup = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
    signal.set_wakeup_fd(wakeup)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: None)

    def events() -> Iterator[Event]:
        with trace, contextlib.suppress(EOFError):
            ready: list[int] = []
            while stop not in ready:
                ready = select.select([trace.fileno(), stop], [], [], dialogue.patience())[0]
                if ready:
                    yield from trace.read()
                else:
                    _print(dialogue.flush())

    return events()
