"""What the far ends of a port can tell about its protocol."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial

from fusetty.far_ends.far_end import FarEnd
from fusetty.far_ends.replay.replay import Replay
from fusetty.far_ends.responder.frames import FrameLength, next_cut
from fusetty.far_ends.responder.responder import Responder
from fusetty.model.disturbances.checksum import modbus_crc
from fusetty.model.disturbances.conversation import Message

_MODBUS_SIZES = range(4, 257)


def frames_end_by_silence(far_ends: Iterable[FarEnd], messages: Sequence[Message]) -> bool:
    """Whether a far end says so, or the messages are those of Modbus RTU."""
    if any(far_end._frames_end_by_silence for far_end in far_ends):
        return True
    replies = [each.data for each in messages if each.direction == "rx"]
    return bool(replies) and all(map(_is_modbus_rtu, replies))


def terminator(far_ends: Iterable[FarEnd]) -> bytes:
    """What ends a request, if a far end has been told."""
    return next((each._terminator or b"" for each in far_ends if isinstance(each, Responder)), b"")


def whole_request_test(far_ends: Iterable[FarEnd]) -> Callable[[bytes], bool] | None:
    """For a far end that cuts requests by their length: whether it has none of these bytes left."""
    functions = (each._frame_length for each in far_ends if isinstance(each, Responder))
    return next((partial(_is_cut_up, function) for function in functions if function), None)


def follow_a_script(far_ends: Iterable[FarEnd]) -> bool:
    """A recording only counts what it is sent. A subclass may know better."""
    return any(type(far_end)._on_event is Replay._on_event for far_end in far_ends)


def _is_cut_up(function: FrameLength, request: bytes) -> bool:
    left = bytearray(request)
    try:
        while size := next_cut(function, left):
            del left[: abs(size)]
    except Exception:  # it is the user's, and was not written for such a request
        return False
    return not left


def _is_modbus_rtu(frame: bytes) -> bool:
    return len(frame) in _MODBUS_SIZES and not modbus_crc(frame)
