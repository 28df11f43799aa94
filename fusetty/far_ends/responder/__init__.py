"""A scripted device, written in Python or described in a file."""

from fusetty.far_ends.responder.responder import Responder

__all__ = ["Responder"]
