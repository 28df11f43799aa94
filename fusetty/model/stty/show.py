"""Settings as stty prints them."""

import functools

from fusetty.model import abi
from fusetty.model.framing import Framing
from fusetty.model.settings import Settings
from fusetty.model.stty.parse import SAVED_CHARS, parse
from fusetty.model.stty.vocabulary import CHARS, MODES

_FIELDS = ("cflag", "iflag", "oflag", "lflag")
_WIDTH = 80


def saved_form(settings: Settings) -> str:
    """What GNU stty -g prints, and after it the speeds if they are custom ones."""
    numbers = [*settings[:4], *settings.cc.ljust(SAVED_CHARS, b"\0")]
    if not {settings.ispeed, settings.ospeed} <= abi.CODE_OF_SPEED.keys():
        numbers += (settings.ispeed, settings.ospeed)
    return ":".join(f"{number:x}" for number in numbers)


def line_format(settings: Settings) -> str:
    return str(Framing.of(settings.cflag, settings.with_speeds_decoded().ospeed))


def mode_words(settings: Settings, field: str | None = None) -> list[str]:
    words = []
    for name, mode in MODES.items():
        is_set = getattr(settings, mode.field) & mode.mask == mode.bits
        if field in (None, mode.field) and (is_set or mode.is_flag):
            words.append(name if is_set else f"-{name}")
    return words


@functools.lru_cache(maxsize=64)  # every status and every trace of a port asks
def flags_set(settings: Settings) -> tuple[str, ...]:
    return tuple(word for word in mode_words(settings) if word in MODES and MODES[word].bits)


def describe_briefly(settings: Settings) -> str:
    in_format = ("cs5", "cs6", "cs7", "cs8", "parenb", "parodd", "cmspar", "cstopb")
    flags = (word for word in flags_set(settings) if word not in in_format)
    return " ".join((line_format(settings), *flags))


def line_words(bits: int) -> list[str]:
    return [name if bits & bit else f"-{name}" for name, bit in abi.MODEM_LINES.items()]


def show_all(settings: Settings, rows: int, columns: int, lines: int | None) -> str:
    first = [*_speeds(settings), f"rows {rows}; columns {columns};", f"line = {settings.line};"]
    groups = [first, [*char_words(settings), _min_and_time(settings)]]
    groups += [mode_words(settings, field) for field in _FIELDS]
    return _wrap(groups if lines is None else [*groups, line_words(lines)])


def show_changed(settings: Settings) -> str:
    """The speed, and whatever `sane` would change."""
    sane = parse(["sane"], settings).settings
    chars = [shown for shown in char_words(settings) if shown not in char_words(sane)]
    if not settings.lflag & abi.ICANON:
        chars.append(_min_and_time(settings))
    groups = [[*_speeds(settings), f"line = {settings.line};"], chars]
    for field in _FIELDS:
        usual = mode_words(sane, field)
        groups.append([word for word in mode_words(settings, field) if word not in usual])
    return _wrap(groups)


def _speeds(settings: Settings) -> list[str]:
    if settings.ispeed == settings.ospeed:
        return [f"speed {settings.ospeed} baud;"]
    return [f"ispeed {settings.ispeed} baud;", f"ospeed {settings.ospeed} baud;"]


def _min_and_time(settings: Settings) -> str:
    return f"min = {settings.cc[abi.VMIN]}; time = {settings.cc[abi.VTIME]};"


def char_words(settings: Settings) -> list[str]:
    return [f"{name} = {_visible(settings.cc[slot])};" for name, slot in CHARS.items()]


def _visible(byte: int) -> str:
    if not byte:
        return "<undef>"
    meta, byte = "M-" if byte & 0x80 else "", byte & 0x7F
    return meta + (chr(byte) if 0x20 <= byte < 0x7F else "^" + chr(byte ^ 0x40))


def _wrap(groups: list[list[str]]) -> str:
    lines: list[str] = []
    for first, *rest in filter(None, groups):
        lines.append(first)
        for word in rest:
            if len(lines[-1]) + len(word) < _WIDTH:
                lines[-1] += " " + word
            else:
                lines.append(word)
    return "\n".join(lines)
