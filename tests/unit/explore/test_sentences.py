"""Each case does to the wire exactly what its sentence says, whatever came before the block.

What is expected comes from the words of the sentence, as a reader would take them.
"""

import re
from dataclasses import replace

from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from fusetty.explore.planning import case_of, cases_in
from fusetty.explore.record import Record
from fusetty.explore.scope import Scope
from fusetty.explore.target import Target
from fusetty.explore.traffic import Span, Traffic
from fusetty.model.disturbances import WIRE_KINDS
from fusetty.model.disturbances.slow import Slow
from tests.rig import RAW, Rig, events

FRAME = 10 / 9600
LABEL = r"(?P<label>(?:the rest of )?the (?:\d+\w\w )?(?:request|reply|message))"
BYTE = rf"the (?P<nth>\d+|last)(?:st|nd|rd|th)? byte of {LABEL}"
PART = r"(?P<part>\d+) of its (?P<size>\d+) bytes"


class Run:
    """A program and its device, which both keep to their script whatever they hear."""

    def __init__(self, adapter, across, before, exchanges, line):
        toml = f'[ports.a]\nadapter = "{adapter}"\n'
        toml += '[ports.b]\n[[cables]]\ntype = "null-modem"\nports = ["a", "b"]\n' * across
        self.rig = rig = Rig(toml)
        self.trace = rig.open("ctl/a/trace")
        self.program = rig.open("a", f"{RAW} 9600")
        self.device = rig.open("b", f"{RAW} 9600") if across else rig.open("ctl/a/wire")
        before(self)
        self.events = events(self.trace)
        rig.set("a/disturb", line)
        self.events += events(self.trace)
        self.began = max(n for n, e in enumerate(self.events) if e["event"] == "disturb")
        rig.advance(0.2)
        for request, reply in exchanges:
            if rig.status("a")["present"]:
                self.program.write(request)
            rig.advance(0.1)
            self.device.write(reply)
            rig.advance(0.3)
        self.events += events(self.trace)
        self.in_the_block = received(self.events[self.began :])
        self.heard = self.device.drain()
        rig.set("a/disturb", "none")
        rig.advance(1)
        self.afterwards = received(events(self.trace))
        self.heard_afterwards = self.device.drain()
        self.record = Record.from_log(rig.get("a/.as-sent"))


def received(events):
    return b"".join(bytes.fromhex(event["data"]) for event in events if event["event"] == "rx")


def nothing(run):
    pass


def an_exchange(run):
    run.program.write(b"before?")
    run.rig.advance(0.1)
    run.device.write(b"unread")
    run.rig.advance(0.1)


def half_a_reply(run):
    run.device.write(b"a long message")
    run.rig.advance(5.5 * FRAME)


def half_a_request(run):
    run.program.write(b"a long request")
    run.rig.advance(5.5 * FRAME)


def another_disturbance(run):
    run.rig.set("a/disturb", "pause at=2")
    run.device.write(b"held back")
    run.rig.advance(0.1)


def a_reopening(run):
    run.program.close()
    run.device.write(b"for nobody")
    run.rig.advance(0.1)
    run.program = run.rig.open("a", f"{RAW} 9600")


def meaning(sentence, messages, disturbance):
    """Where in which direction's bytes, how many go, what comes instead, and what is held."""

    def said(pattern):
        nonlocal match, message, start, data
        if match := re.fullmatch(pattern, sentence):
            words = match.groupdict()
            message = next((m for m in messages if m.label == words.get("label")), None)
            if message:
                nth = len(message.data) if words.get("nth") == "last" else int(words.get("nth", 1))
                start = message.at + int(words.get("part", nth - 1))
                data = message.data[start - message.at :]
                assert int(words.get("size", len(message.data))) == len(message.data)
        return match

    match = message = start = data = None
    if said(rf"a noise byte \((?P<byte>..)\) came before {LABEL}"):
        return "rx", start, 0, bytes.fromhex(match["byte"]), False
    if said(f"{BYTE} was lost"):
        return "rx", start, 1, b"", False
    if said(f"{LABEL} was lost") or said(f"{LABEL} was cut off at {PART}"):
        return "rx", start, len(data), b"", False
    waited = "for as long as the program waited"
    if said(f"{LABEL} was held back {waited}") or said(f"{LABEL} stuck at {PART} {waited}"):
        return "rx", start, 0, b"", True
    if said(rf"{LABEL} paused for \d+ ms at {PART}") or said(f"{LABEL} (began|came in) .*"):
        return "rx", start, 0, b"", False
    if said(f"{LABEL} came twice"):
        return "rx", start, 0, data, False
    if said(f"another request's reply came just before {LABEL}"):
        return "rx", start, 0, disturbance.data, False
    if said(r"an old reply came before .*|the last .* of an old reply came as the program began"):
        return "rx", 0, 0, disturbance.data, False
    if said(f"the program began to listen to {LABEL} at {PART}"):
        return "rx", message.at, start - message.at, b"", False
    if said(rf"bit (?P<bit>\d) of {BYTE} was inverted"):
        return "rx", start, 1, bytes([data[0] ^ 1 << int(match["bit"])]), False
    if said(f"{LABEL} was echoed back"):
        earlier = messages[: messages.index(message)]
        return "rx", sum(len(m.data) for m in earlier if m.direction == "rx"), 0, data, False
    if said(f"the device stopped taking data before {LABEL}"):
        return "tx", start, 0, b"", True
    if said(f"{LABEL} never reached the device"):
        return "tx", start, len(data), b"", False
    if said(f"{BYTE} was damaged on its way to the device"):
        return "tx", start, 1, bytes([data[0] ^ 1 << disturbance.bit]), False
    if said(f"the port was unplugged (?P<when>before|in the middle of) {LABEL}"):
        start += len(data) // 2 * (match["when"] != "before")
        return "rx", start if disturbance.at is not None else 0, 999, b"", False
    if said(f".* kept coming in place of {LABEL}") and message:
        return "rx", start, 999, None, False
    assert said(f".* kept coming in place of the rest of {LABEL}"), sentence
    return "rx", start + len(data) // 2, 999, None, False


WORDS = st.text("abcdefg", min_size=1, max_size=6).map(str.encode)
BEFORE = [nothing, an_exchange, half_a_reply, half_a_request, another_disturbance, a_reopening]


@settings(phases=[Phase.generate])  # shrinking would take minutes
@given(
    st.sampled_from(["ideal", "ftdi", "16550", "cdc-acm"]),
    st.booleans(),
    st.sampled_from(BEFORE),
    st.lists(st.tuples(WORDS, WORDS), min_size=1, max_size=3),
    st.sampled_from(list(WIRE_KINDS)),
    st.integers(0, 999),
)
def test_a_case_does_what_its_sentence_says(adapter, across, before, exchanges, kind, choice):
    clean = Run(adapter, across, before, exchanges, "none")
    count = len(clean.events)
    conversation = Traffic(clean.events, Span(clean.began, count, count)).conversation()
    target = Target(Scope(), replace(conversation, can_stall=adapter in ("ideal", "cdc-acm")))
    cases = list(cases_in(target, [kind]))
    for message in conversation.going("rx") if kind == "slow" else ():
        slow = Slow(message.at, len(message.data), 0.02, 3), Slow(message.at, seconds=0.05)
        cases += (case_of(each, target, 0) for each in slow)
    if not cases:
        return
    case = cases[choice % len(cases)]
    (disturbance,) = case.disturbances
    run = Run(adapter, across, before, exchanges, disturbance.line())
    assert len(run.record.strikes) == 1
    way, start, lost, instead, is_held = meaning(case.sentence, conversation.messages, disturbance)

    usual = {"rx": clean.in_the_block, "tx": clean.heard}
    got = {"rx": run.in_the_block, "tx": run.heard}
    later = {"rx": run.afterwards, "tx": run.heard_afterwards}
    # Ahead of the block's messages lies what was left from before it.
    start += len(usual[way]) - sum(len(message.data) for message in conversation.going(way))
    head, tail = usual[way][:start], usual[way][start + lost :]
    if instead is None:
        assert got[way].startswith(head) and len(got[way]) > start + 50
        assert set(got[way][start:]) == set(disturbance.data)
    else:
        expected = (head, tail) if is_held else (head + instead + tail, b"")
        assert (got[way], later[way]) == expected, case.sentence
    if kind != "unplug":
        other = "tx" if way == "rx" else "rx"
        assert got[other] == usual[other]
