"""Responder files: a device described in TOML. Nothing in one is run as code."""

from fusetty.far_ends.responder.file.description import Description, read
from fusetty.far_ends.responder.file.template import spell

__all__ = ["Description", "read", "spell"]
