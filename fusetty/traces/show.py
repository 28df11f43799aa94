"""An event that is not data, in words."""

from fusetty.model.text import printable, show_bytes
from fusetty.traces.discards import describe_discard
from fusetty.traces.event import Event
from fusetty.traces.losses import describe_loss, is_loss

_SENTENCES = {
    "mismatch": "formats disagree: this port is at {format}, but {other} is at {other_format}",
    "refused": "{call} failed with {errno}",
    "late": "fusetty itself was {seconds} late; that delay is not the device's",
    "underrun": "the writer let the line run dry for {seconds}; that gap is not the device's",
    "format": "the far end's is now {value}",
    "request": "the program sent something that the log does not show",
    "gap": "{lost} events are missing here",
}


def row(time: float, name: str, details: str) -> str:
    return printable(f"{time:12.6f}  {name:<8} {details}".rstrip())


def describe(event: Event) -> str:
    """Events and keys of later releases are shown as they are."""
    if event["event"] == "discarded":
        return describe_discard(event)
    if is_loss(event):
        return describe_loss(event)
    values = {key: _value(key, value) for key, value in event.items()}
    try:
        return printable(_SENTENCES[event["event"]].format_map(values))
    except KeyError:
        shown = (key for key in values if key not in ("time", "event", "format"))
        bare = ("value", "kind", "data")
        return printable(" ".join(values[k] if k in bare else f"{k}={values[k]}" for k in shown))


def _value(key: str, value: object) -> str:
    if key == "data":
        return show_bytes(bytes.fromhex(str(value)))
    if key == "seconds" and isinstance(value, int | float) and abs(value) < 1e9:
        return f"{value * 1000:.1f} ms" if value >= 0.001 else f"{value * 1e6:.0f} us"
    return str(value)
