"""The words that differ between a test and a command, and a few that all reports share."""

from collections import Counter
from collections.abc import Mapping

Wording = Mapping[str, str]  # it fills in the {fields} of a kind's caveat and needs

TEST: Wording = {
    "subject": "test",
    "program": "the driver",
    "skip": 'give explore() skip="{kind}"',
    "thorough": "thorough=True",
    "must_judge": "must_judge=True",
    "name_the_adapter": 'name your adapter, as in add_port(adapter="ftdi")',
    "leave_the_adapter_open": "",
    "frames_end_by_silence": "give the Responder silence= and no terminator or frame",
    "allow_cancel": "",
    "declare_meanwhile": "explore(meanwhile=function)",
    "declare_unsolicited": "Responder(unsolicited=[...])",
    "declare_rare": "OneOf(usual, rare) as a reply",
    "declare_reboot": "Responder(reboot=banner)",
}
COMMAND: Wording = {
    **TEST,
    "subject": "command",
    "program": "the command",
    "skip": "add --skip {kind}",
    "thorough": "--thorough",
    "must_judge": "--must-judge",
    "name_the_adapter": "name your adapter, as in --adapter ftdi",
    "frames_end_by_silence": "add --skip split,slow",
    "allow_cancel": "--signal NAME",
    "declare_meanwhile": "",
    **dict.fromkeys(
        ("declare_unsolicited", "declare_rare", "declare_reboot"),
        "declare them in a --responder file",
    ),
}


def filled(text: str, wording: Wording, kind: str) -> str:
    """A kind's text in these words."""
    return text.format_map(wording).replace("{kind}", kind)


def count(number: int, noun: str) -> str:
    """Such as "1 case" and "2 cases"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def duration(seconds: float) -> str:
    """Such as "45 s" and "60 minutes"."""
    return f"{seconds:.3g} s" if seconds < 120 else count(round(seconds / 60), "minute")


def counted(names: Counter[str]) -> str:
    """Such as "drop (3), lost"."""
    return ", ".join(name + (f" ({n:,})" if n > 1 else "") for name, n in names.items())
