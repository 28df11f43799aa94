"""One thing that happened on a port, with the keys that docs/traces.md lists."""

from typing import Any

Event = dict[str, Any]
LATEST_TIME = 1e9  # seconds
