"""What the clean run learnt of one block."""

from collections.abc import Sequence
from dataclasses import dataclass

from fusetty.explore.scope import Scope
from fusetty.model.disturbances.conversation import Conversation, Exchange


@dataclass
class Target:
    """A search has one for each block."""

    scope: Scope
    conversation: Conversation
    exchanges: Sequence[Exchange] = ()  # in the block
    later: Sequence[Exchange] = ()  # after it
    slowest_reply: float = 0
    is_stream: bool = False  # the line never fell quiet
    script: bytes | None = None  # all that a recording expects to be sent, from the block on
