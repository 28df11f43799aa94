"""Serial ports, ptys and consoles simulated in a FUSE filesystem.

The names here and in fusetty.constants are the public API. Every other module is internal.

PYTEST_DONT_REWRITE: else pytest warns whoever imports us before it starts.
"""

import importlib
import os
from typing import TYPE_CHECKING

from fusetty.errors import Error

if TYPE_CHECKING:
    from fusetty.client.mount import Mount, Pty, mount
    from fusetty.client.port import Port
    from fusetty.client.streams import Trace
    from fusetty.far_ends.attach.attach import Attach
    from fusetty.far_ends.modbus import Modbus
    from fusetty.far_ends.modem.modem import Modem
    from fusetty.far_ends.replay.replay import Replay
    from fusetty.far_ends.replies import Delayed, OneOf, Steps
    from fusetty.far_ends.responder import Responder
    from fusetty.far_ends.responder.modbus.unit import ModbusUnit
    from fusetty.far_ends.rfc2217.server import Rfc2217Server

__all__ = [
    "Attach",
    "Delayed",
    "Error",
    "Modbus",
    "ModbusUnit",
    "Modem",
    "Mount",
    "OneOf",
    "Port",
    "Pty",
    "Replay",
    "Responder",
    "Rfc2217Server",
    "Steps",
    "Trace",
    "get_include",
    "mount",
]

# Imported on first use: pytest loads our plugin in every project that has us installed.
_HOMES = {
    **dict.fromkeys(("mount", "Mount", "Pty"), "client.mount"),
    "Port": "client.port",
    "Trace": "client.streams",
    "Attach": "far_ends.attach.attach",
    **dict.fromkeys(("Delayed", "OneOf", "Steps"), "far_ends.replies"),
    "Modbus": "far_ends.modbus",
    "ModbusUnit": "far_ends.responder.modbus.unit",
    "Modem": "far_ends.modem.modem",
    "Replay": "far_ends.replay.replay",
    "Responder": "far_ends.responder",
    "Rfc2217Server": "far_ends.rfc2217.server",
}


def get_include() -> str:
    """The directory that holds fusetty.h."""
    return os.path.join(os.path.dirname(__file__), "model", "include")


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'fusetty' has no attribute {name!r}")
        importlib.import_module("fusetty.testing.without_pytest")  # it watches what is made
        return getattr(importlib.import_module(f"fusetty.{_HOMES[name]}"), name)
